"""The wheel is built from the lists in pyproject.toml, which must keep up with the tree."""

import ast
import os
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
SETUPTOOLS = SETTINGS["tool"]["setuptools"]


def modules():
    """The package and the path of each source file, found without the symbolic links."""
    for package, top in SETUPTOOLS["package-dir"].items():
        for folder, _, names in os.walk(ROOT / top):
            below = Path(folder).relative_to(ROOT / top).parts
            for name in names:
                if name.endswith(".py"):
                    yield ".".join([package, *below]), Path(folder, name)


def test_every_package_is_listed():
    assert sorted({package for package, _ in modules()}) == SETUPTOOLS["packages"]


def test_the_dependencies_are_what_the_source_imports():
    imported = set()
    for _, path in modules():
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.split(".")[0])
    optional = {"dask", "distributed", "pyarrow", "pytest", "_pytest"}
    brought_by_others = {"llvmlite", "markupsafe", "dateutil"}
    declared = {
        re.match(r"[\w-]+", line)[0].replace("-", "_")
        for line in SETTINGS["project"]["dependencies"]
    }
    assert imported - sys.stdlib_module_names - optional - brought_by_others == declared | {"bmapq"}
