"""Every `python` and `sh` block of the docs runs, page by page, in an empty folder."""

import re
import shlex
import subprocess
from pathlib import Path

import jax
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^lsjax (.*)$", re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda x: x.name
)
def test_the_examples_run(page, cli, tmp_path, monkeypatch, request):
    request.addfinalizer(lambda: jax.config.update("jax_enable_x64", False))
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        # lsjax's own commands run in this process, which has already imported and compiled much.
        for place, part in enumerate(COMMAND.split(code.replace("\\\n", " "))):
            if place % 2:
                run = cli(*shlex.split(part, comments=True))
                assert run.code == 0, f"lsjax {part}\n{run.err}"
            elif part.strip():
                subprocess.run(["bash", "-euc", part], check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_the_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
