import os

import jax
import numpy as np
import pytest

from lsjax import InputError
from lsjax._engine import cache
from lsjax._engine.runtime import compiled, compiling_ahead, computing


def test_a_torn_program_is_replaced_and_a_whole_one_is_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("LSJAX_CACHE", str(tmp_path))

    def as_a_new_process():
        cache._tend_if_changed.cache_clear()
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


def test_the_programs_used_longest_ago_make_room(tmp_path, monkeypatch):
    monkeypatch.setenv("LSJAX_CACHE", str(tmp_path))
    monkeypatch.setenv("LSJAX_CACHE_MB", "1")
    folder = cache.cache_folder()
    for name, read, written in (("old", 1, 1), ("read_lately", 9, 0), ("new", 5, 5)):
        (folder / name).write_bytes(bytes(400_000))
        os.utime(folder / name, (read, written))
    with computing():
        assert {path.name for path in folder.iterdir()} == {"read_lately", "new"}
    monkeypatch.setenv("LSJAX_CACHE_MB", "1 GB")
    with pytest.raises(InputError, match="LSJAX_CACHE_MB: must be a whole number"), computing():
        pass
    monkeypatch.setenv("LSJAX_CACHE_MB", "0")
    with computing():
        assert list(folder.iterdir()) == []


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
