"""Every name, argument and flag that was released is still there. The list only ever grows."""

import functools
import inspect
from importlib import import_module
from pathlib import Path

from bmapq.cli.main import main

LINES = Path(__file__).with_name("released-names.txt").read_text(encoding="utf-8").splitlines()


def keeps(line):
    """Whether `module:name(positional, *, keyword)` can still be imported and called so."""
    place, called, arguments = line.removesuffix(")").partition("(")
    module, name = place.split(":")
    found = functools.reduce(getattr, name.split("."), import_module(module))
    if not called:
        return True
    positional, _, keywords = (part.replace(",", " ").split() for part in arguments.partition("*"))
    parameters = inspect.signature(found).parameters
    in_order = [key for key, given in parameters.items() if given.kind != given.KEYWORD_ONLY]
    inspect.signature(found).bind(*positional, **dict.fromkeys(keywords))
    return in_order[: len(positional)] == positional


def test_names_and_arguments():
    assert [line for line in LINES if not line.startswith("$") and not keeps(line)] == []


def test_a_renamed_argument_is_noticed():
    assert not keeps("bmapq:solve(model)")


def test_commands_and_flags():
    for _, _, name, *flags in (line.split() for line in LINES if line.startswith("$")):
        options = main.get_command(None, name).params
        assert set(flags) <= {flag for each in options for flag in each.opts + each.secondary_opts}
