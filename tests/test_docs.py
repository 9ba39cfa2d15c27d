"""The manual's examples run, and its reference is whole."""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest
import typer

import mmrjax as mj
from mmrjax.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """Python blocks, TOML files named in their first line, and `mmrjax` lines of shell blocks."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [
        (kind, text)
        for kind, text in blocks
        if kind in ("python", "toml") or kind == "sh" and "mmrjax " in text
    ]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for kind, text in examples(page):
        if kind == "python":
            exec(compile(text, page.name, "exec"), names)
        elif kind == "toml":
            Path(text.splitlines()[0].removeprefix("# ")).write_text(text)
        else:
            for line in text.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                done = cli(*arguments)
                assert (program, done.code) == ("mmrjax", 0), done.err


def test_links_lead_somewhere():
    links = [
        (page, to) for page in PAGES for to in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    ]
    assert links
    assert [to for page, to in links if not (page.parent / to).exists()] == []


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "reference.md").read_text()
    commands = typer.main.get_command(app).commands.values()
    flags = {
        flag
        for command in commands
        for option in command.params
        for flag in option.opts
        if flag[0] == "-"
    }
    wanted = [*mj.__all__, *mj.plots.__all__, *flags]
    assert [name for name in wanted if not re.search(rf"[`. ]{name}[`(. ]", text)] == []
