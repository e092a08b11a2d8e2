from typing import ClassVar

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.stats import qmc

from lsjax._engine import cache, exports
from lsjax._engine.runtime import compiled, compiling_ahead, computing
from lsjax._fitting.space import _sobol


def test_a_torn_program_is_replaced_and_a_whole_one_is_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("LSJAX_CACHE", str(tmp_path))

    def as_a_new_process():
        cache._remove_torn.cache_clear()
        with computing():
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
            for power in (2, 3):
                assert jax.jit(lambda x, power=power: x**power)(np.float64(2)) == 2**power
        return {path: path.stat() for path in sorted(cache.cache_folder().glob("*lambda*-cache"))}

    before = as_a_new_process()
    torn, whole = before
    torn.write_bytes(torn.read_bytes()[:100])
    after = as_a_new_process()
    assert after[torn].st_size > 100 and after[whole].st_mtime_ns == before[whole].st_mtime_ns


def test_a_program_is_traced_again_only_if_its_code_or_its_arguments_differ(tmp_path, monkeypatch):
    monkeypatch.setenv("LSJAX_CACHE", str(tmp_path))
    traces = []

    class Power(eqx.Module):
        exponent: int = eqx.field(static=True)
        is_plain: ClassVar = True

    def program(power, x):
        traces.append(power)
        return {"value": x**power.exponent}

    @computing()
    def as_a_new_process(exponent, size=2):
        traces.clear()
        kept = compiled(exports.exported(lambda *_: {"value": 0})(program))
        assert kept(Power(exponent), np.full(size, 0.1))["value"][0] == pytest.approx(0.1**exponent)
        return len(traces)

    assert [as_a_new_process(*x) for x in ([2], [2], [3], [3, 5], [2])] == [1, 0, 1, 1, 0]
    for path in cache.cache_folder().glob("*-kept"):
        path.write_bytes(path.read_bytes()[:-9])
    assert [as_a_new_process(2), as_a_new_process(2)] == [1, 0]
    monkeypatch.setattr(exports, "_CODE", "another version")
    assert as_a_new_process(2) == 1


def test_kept_starts_are_scipys(tmp_path, monkeypatch):
    monkeypatch.setenv("LSJAX_CACHE", str(tmp_path))
    for seed in (0, 1, 0):
        expected = qmc.Sobol(3, rng=seed).random(8)
        np.testing.assert_array_equal(_sobol(3, seed, range(8)), expected)
        np.testing.assert_array_equal(_sobol(3, seed, range(5, 8)), expected[5:])


@computing()
def test_a_program_that_is_compiled_ahead_is_neither_run_nor_compiled_again(caplog):
    program, results = compiled(lambda x: x * 3), []
    with compiling_ahead(lambda: results.append(program(np.ones(7)))):
        assert results == []
    with jax.log_compiles():
        assert np.sum(np.array(program(np.ones(7)))) == 21
        assert "XLA compilation" not in caplog.text
        program(np.ones(8))
    assert "XLA compilation" in caplog.text
