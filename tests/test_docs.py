"""Runs the docs' `sh` and `python` blocks, and checks their links and their other commands."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from edgecore.cli import build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


def pages_with(*languages):
    pages = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pages_with("sh", "python")
def test_the_examples_run(page, tmp_path):
    """A page's shell blocks run in order, and then its Python blocks as one program."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, command in (("sh", ["bash", "-e", "-c"]), ("python", [sys.executable, "-c"])):
        if program := "\n".join(code for _, code in blocks(page, language)):
            result = subprocess.run(
                [*command, program],
                cwd=tmp_path,
                env=os.environ | {"PATH": path},
                capture_output=True,
                text=True,
            )
            assert result.returncode == 0, result.stderr


def test_commands_that_need_hardware_or_time_at_least_parse():
    shown = [
        line
        for page in PAGES
        for _, code in blocks(page, "console")
        for line in re.findall(r"^\$ \S*\bedgecore (.*)", code.replace("\\\n", ""), re.MULTILINE)
    ]
    assert shown
    for line in shown:
        arguments = shlex.split(re.split(r" [>|] | &$", line)[0], comments=True)
        build_app().parse_args(arguments, exit_on_error=False)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_reference_is_what_the_code_gives():
    pages = runpy.run_path(ROOT / "bench/reference_pages.py")["pages"]()
    for name, text in pages.items():
        assert (ROOT / "docs" / name).read_text("utf-8") == text, "run bench/reference_pages.py"
    assert "- `--timezone`: The zone" in pages["commands.md"]
    assert "- `confidence` (0.9): The chance" in pages["settings.md"]
