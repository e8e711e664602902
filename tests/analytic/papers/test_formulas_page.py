"""docs/reference/formulas.md names every public function, and only tests that exist."""

import re
from pathlib import Path

import pytest

from bmapq import analytic

HERE = Path(__file__).parent
PAGE = (HERE.parents[2] / "docs/reference/formulas.md").read_text(encoding="utf-8")
MODULES = ["arrival_process", "ferrandiz", "shin_pearce", "map_d_1", "hofmann", "lucantoni"]


@pytest.mark.parametrize("module", MODULES)
def test_the_tables_match_the_code(module):
    section = PAGE.partition(f": `{module}`\n")[2].partition("\n## ")[0]
    rows = "\n".join(line for line in section.splitlines() if line.startswith("|"))
    names = set(re.findall(r"`(\w+)`", rows))
    tests = {name for name in names if name.startswith("test_")}
    assert names - tests == set(getattr(analytic, module).__all__)
    sources = "".join(path.read_text() for path in HERE.glob(f"test_{module}*.py"))
    assert tests <= set(re.findall(r"def (test_\w+)", sources))
