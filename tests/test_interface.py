"""The released interface, as `interface.toml` lists it. That file only ever grows."""

import inspect
import tomllib
from pathlib import Path

import click
import pytest
from validation.release.outputs import key_paths

import conebin as cb
from conebin.cli.main import COMMANDS, main
from conebin.formats.measurement import report

PINNED = tomllib.loads(Path(__file__).with_name("interface.toml").read_text(encoding="utf-8"))


def parameters(name):
    """Names and defaults, without annotations. Exceptions have their base class instead."""
    public = getattr(cb, name)
    if inspect.isclass(public):
        return public.__base__.__name__
    signature = inspect.signature(public)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return str(inspect.Signature(bare))[1:-1]


def flags(command):
    options = [
        each for each in main.get_command(None, command).params if type(each) is click.Option
    ]
    return {flag for option in options for flag in option.opts}


def test_the_functions_and_their_arguments():
    pinned = {name: " ".join(text.split()) for name, text in PINNED["python"].items()}
    assert {name: parameters(name) for name in cb.__all__} == pinned


def test_the_commands_and_their_flags():
    pinned = {name: set(text.split()) for name, text in PINNED["flags"].items()}
    assert {command: flags(command) for command in COMMANDS} == pinned


@pytest.mark.parametrize("command", PINNED["json"])
def test_the_json_keys(command, run_json, small_response):
    events = cb.simulate("reference", cb.point(4, -3), events=3000)
    cb.save(events, "events.zarr")
    cb.save(events, "events.tra")
    cb.save(small_response, "small.zarr")
    Path("bins.toml").write_text("[image]\npixels = 3\nfield = 6")
    assert key_paths(run_json(*command.split())) == set(PINNED["json"][command].split())


def test_a_measurements_json_keys():
    stored = cb.load(Path(__file__).parent / "storage" / "version_1" / "measurement.zarr")
    assert key_paths(report(stored)) == set(PINNED["measurement"]["keys"].split())
