"""The manual's links lead somewhere, and its options exist. `check_docs` runs its commands."""

import json
import re
import shlex

import click
import pytest
from scripts.check_docs import PAGES, ROOT, steps

from conebin.cli.main import main

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def prose(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        cells = [each for each in json.loads(text)["cells"] if each["cell_type"] == "markdown"]
        text = "\n".join("".join(each["source"]) for each in cells)
    return re.sub(r"^```.*?^```$", "", text, flags=re.MULTILINE | re.DOTALL)


def anchors(path):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


def links(path):
    """Each (file, anchor) in this repository that it leads to."""
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(path))):
        name, _, anchor = target.partition("#")
        yield (path.parent / name).resolve() if name else path, anchor


def flags(name):
    context = click.Context(main)
    command = main.get_command(context, name)
    assert command is not None, f"conebin has no command {name}"
    return {flag for each in command.get_params(context) for flag in each.opts} | {"--help"}


@pytest.mark.parametrize("page", [*PAGES.values(), *NOTEBOOKS], ids=lambda path: path.name)
def test_every_link_and_anchor_resolves(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_the_readme_leads_to_every_page_and_tutorial():
    assert {*PAGES.values(), *NOTEBOOKS} - {file for file, _ in links(PAGES["README"])} == {
        PAGES["README"]
    }


def test_every_picture_is_shown():
    shown = {file for page in PAGES.values() for file, _ in links(page)}
    assert not set(ROOT.glob("docs/images/*")) - shown


@pytest.mark.parametrize("name", PAGES)
def test_every_command_takes_the_flags_that_it_is_given(name):
    commands = [each.text for each in steps(PAGES[name]) if each.kind == "sh"]
    commands += re.findall(r"`(conebin [a-z][^`]*)`", prose(PAGES[name]))
    for command in commands:
        words = shlex.split(command)
        if "conebin" in words:
            subcommand, *rest = words[words.index("conebin") + 1 :]
            given = {word.partition("=")[0] for word in rest if re.match("--?[a-z]", word)}
            assert given <= flags(subcommand), command


def test_every_flag_that_the_prose_names_exists():
    known = set().union(*map(flags, main.list_commands(click.Context(main))))
    for scripts in ("scripts/*.py", "validation/*.py", "benchmarks/*.py", "tests/conftest.py"):
        for script in ROOT.glob(scripts):
            known |= set(re.findall(r'"(--[a-z-]+)"', script.read_text(encoding="utf-8")))
    for name, page in PAGES.items():
        assert set(re.findall(r"`(--[a-z][a-z\d-]*)", prose(page))) <= known, name
