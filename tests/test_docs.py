"""The manual's links, commands and study files are real."""

import re
import runpy

import pytest
import typer

from sentinel_spark.cli import app
from tests.manual import PAGES, ROOT, commands


def anchors(text):
    return {
        re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
        for title in re.findall(r"(?m)^#+ (.*)", text)
    }


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        file = (ROOT / page).parent / target if target else ROOT / page
        assert file.exists(), target
        assert not anchor or anchor in anchors(file.read_text()), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    assert [
        page for page in PAGES if page != "README.md" and f"({page})" not in PAGES["README.md"]
    ] == []


def test_commands_parse():
    """pipeline/test_manual.py runs them too."""
    found = [arguments for page in PAGES for arguments in commands(page)]
    assert len(found) > 8
    for name, *arguments in found:
        typer.main.get_command(app).commands[name].make_context(name, arguments)


def test_the_tables_page_is_current():
    assert (
        runpy.run_path(str(ROOT / "docs" / "write_tables.py"))["page"]() == PAGES["docs/tables.md"]
    ), "run `make docs`"
