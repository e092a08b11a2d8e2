import io
import re
import sys

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lsjax import InputError
from lsjax._campaign import progress
from lsjax._campaign.batch import Execution
from lsjax._campaign.progress import Progress, advance
from lsjax._campaign.store import Store
from tests.campaign.toys import Draws, Refuses, assert_complete, run


class Recording(Draws):
    def __init__(self):
        super().__init__()
        self.chunks = []

    def run(self, items):
        self.chunks.append(items)
        return super().run(items)


@settings(max_examples=25)
@given(size=st.integers(1, 7), counts=st.lists(st.integers(1, 20), min_size=1, max_size=4))
def test_any_sequence_of_counts_runs_each_item_once(tmp_path_factory, size, counts):
    folder, job = tmp_path_factory.mktemp("counts"), Recording()
    for count in counts:
        rows = run(job, count, folder, size, quick=True)
    assert_complete(rows, max(counts))
    assert [item for items in job.chunks for item in items] == list(range(max(counts)))
    assert all(items[0] // size == items[-1] // size for items in job.chunks)
    assert Store.open(folder).requested == max(counts)


def test_shards_divide_the_chunks_in_turn(tmp_path):
    job = Recording()
    found = [len(run(job, 18, tmp_path, quick=True, shard=f"{i}/3")) for i in (2, 3, 1)]
    assert found == [6, 10, 18]
    assert [items.start for items in job.chunks] == [4, 16, 8, 0, 12]
    assert_complete(run(job, 18, tmp_path, quick=True, shard="9/9"), 18)


def test_what_another_run_finishes_meanwhile_is_skipped(tmp_path):
    class Overtaken(Recording):
        def run(self, items):
            run(Draws(), 12, tmp_path, quick=True)
            return super().run(items)

    job = Overtaken()
    assert_complete(run(job, 12, tmp_path, quick=True), 12)
    assert job.chunks == [range(4)]


def test_rows_in_memory_equal_stored_rows(tmp_path):
    class Mixed:
        def run(self, items):
            return pd.DataFrame({"n": items, "why": ["late" if i > 5 else None for i in items]})

    stored = run(Mixed(), 9, tmp_path, quick=True)
    pd.testing.assert_frame_equal(run(Mixed(), 9, quick=True), stored)
    assert stored["why"].count() == 3


def test_a_jobs_error_reaches_the_caller():
    with pytest.raises(InputError, match="capacity"):
        run(Refuses(), 4, quick=True)


@pytest.mark.parametrize("shard", ["0/3", "4/3", "3", "1/0", "a/b", "", 2])
def test_bad_shards_and_workers_are_reported_together(shard):
    with pytest.raises(InputError) as caught:
        Execution(workers=0, shard=shard)
    assert [problem.place for problem in caught.value.problems] == ["workers", "shard"]


def test_a_shard_needs_a_folder():
    with pytest.raises(InputError, match="--out"):
        run(Draws(), 8, shard="1/2")


def test_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="`cluster` extra"):
        Execution(scheduler="tcp://127.0.0.1:8786")


def test_a_log_gets_plain_lines_and_finer_progress(capsys, monkeypatch):
    class Stepping(Draws):
        def run(self, items):
            advance(1)
            return super().run(items)

    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0)
    monkeypatch.setattr(progress, "_LONGEST_SILENCE_SECONDS", 0)
    run(Stepping(), 8, quick=True)
    out, err = capsys.readouterr()
    assert out == "" and "\x1b" not in err and "\r" not in err
    assert list(dict.fromkeys(re.findall(r"Draws: ([1-9]) of 8", err))) == ["1", "4", "5", "8"]


def test_a_terminal_gets_one_bar(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    advance(5)
    with Progress("[red]Outer", 3):
        advance(2)
        with Progress("Inner", 7):
            advance(7)
    shown = terminal.getvalue()
    assert "[red]Outer" in shown and "2/3" in shown and "Inner" not in shown
