"""The examples in the docstrings run, and every name at the top of the package has one."""

import doctest
import importlib
import inspect
import pkgutil
from pathlib import Path

import matplotlib
import pytest

import bmapq

MODULES = [
    found.name
    for found in pkgutil.walk_packages(bmapq.__path__, "bmapq.")
    if ">>> " in Path(found.module_finder.find_spec(found.name).origin).read_text("utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_examples_run(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(name)
    examples = [test for test in doctest.DocTestFinder().find(module) if test.examples]
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert examples
    assert [test.name for test in examples if runner.run(test).failed] == []


def test_the_public_names_have_parameters_and_an_example():
    def is_explained(thing):
        text = inspect.getdoc(thing)
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        return is_error or ("Parameters\n---" in text and ">>> " in text)

    assert [name for name in bmapq.__all__ if not is_explained(getattr(bmapq, name))] == []
