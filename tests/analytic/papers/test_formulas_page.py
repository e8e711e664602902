"""The two pages are complete: every public function is listed, and every erratum has its parts."""

import re
from pathlib import Path

import pytest

from bmapq import analytic
from tests.analytic.papers import errata

HERE = Path(__file__).parent
PAGE = (HERE.parents[2] / "docs/reference/formulas.md").read_text(encoding="utf-8")
MODULES = ["arrival_process", "ferrandiz", "shin_pearce", "map_d_1", "hofmann", "lucantoni"]


@pytest.mark.parametrize("module", MODULES)
def test_the_tables_match_the_code(module):
    section = PAGE.partition(f": `{module}`\n")[2].partition("\n## ")[0]
    rows = "\n".join(line for line in section.splitlines() if line.startswith("|"))
    names = set(re.findall(r"`(\w+)`", rows))
    assert names == set(getattr(analytic, module).__all__)
    sources = "".join(path.read_text() for path in HERE.glob(f"test_{module}*.py"))
    assert not [name for name in names if name.islower() and not re.search(rf"\.{name}\b", sources)]


def test_every_erratum_has_its_four_lines_and_a_test():
    sources = "".join(path.read_text() for path in HERE.glob("test_errata_*.py"))
    for entry in errata.PAGE.split("\n### ")[1:]:
        lines = re.findall(r"(?m)^- (As given|Corrected|Kind: \w+|Example)", entry)
        assert [line.split(":")[0] for line in lines] == [
            "As given",
            "Corrected",
            "Kind",
            "Example",
        ]
        assert lines[2] in ("Kind: print", "Kind: reasoning", "Kind: unknown")
        assert f'"{entry.partition(".")[0]}"' in sources
