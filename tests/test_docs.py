"""The manual's links, commands and study files are real."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer

from sentinel_spark import load_study
from sentinel_spark.cli import app

ROOT = Path(__file__).parent.parent
PAGES = {page.relative_to(ROOT).as_posix(): page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def anchors(text):
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", text)}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        file = (ROOT / page).parent / target if target else ROOT / page
        assert file.exists(), target
        assert not anchor or anchor in anchors(file.read_text()), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if page != "README.md" and f"({page})" not in PAGES["README.md"]] == []


def test_commands_parse():
    lines = [line for text in PAGES.values() for b in blocks(text, "sh") for line in b.replace("\\\n", "").splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("sentinel-spark ")]
    assert len(commands) > 8
    for name, *arguments in commands:
        typer.main.get_command(app).commands[name].make_context(name, arguments)


def test_the_tutorials_study_loads(tmp_path):
    (tmp_path / "mine.yaml").write_text(blocks(PAGES["docs/tutorial.md"], "yaml")[0])
    assert load_study(tmp_path / "mine.yaml").site_names == ["north", "south", "west"]


def test_the_tables_page_is_current():
    assert runpy.run_path(str(ROOT / "docs" / "write_tables.py"))["page"]() == PAGES["docs/tables.md"], (
        "run `make docs`"
    )
