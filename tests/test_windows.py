"""What differs on Windows, staged here."""

import io
import sys
from pathlib import Path

import pytest

from lsjax._cli.commands import application
from lsjax._cli.main import main
from lsjax._report.result import Result
from lsjax._support import files


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "ascii"])
def test_help_and_names_are_printed_in_any_encoding(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    commands = [name for name in application() if name[0] != "-"]
    for command in commands if encoding == "cp1252" else ["schnute"]:
        assert main([command, "--help"]) == 0
    print("1 − α ≤ 鮪")
    assert stream.buffer.getvalue().endswith(rb"1 \u2212 \u03b1 \u2264 \u9baa" b"\n")


def test_a_script_can_print_a_result(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    print(Result("toy", "Côte", notes=["1 − α"]))
    assert (
        "Côte" in (text := stream.buffer.getvalue().decode("cp1252")) and r"1 \u2212 \u03b1" in text
    )


def test_a_file_that_another_program_holds_is_waited_for_and_then_named(tmp_path, monkeypatch):
    replace, refusals = Path.replace, [2]

    def held(source, target):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(files, "_WAITS", (0, 0))
    files.write_atomic(tmp_path / "starts.csv", "first")
    refusals[0] = 3
    with pytest.raises(PermissionError, match=r"open in another program.*starts\.csv"):
        files.write_atomic(tmp_path / "starts.csv", "second")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]
