"""Reads the numbers that docs/reference/errata.md gives for an entry."""

import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[3] / "docs/reference/errata.md").read_text(encoding="utf-8")


def assert_entry(label, *, given, corrected, truth):
    """The correction is true, the text is not, and the page's two bold numbers say just that."""
    assert corrected == pytest.approx(truth, rel=1e-7), f"{label}: {corrected} is not {truth}"
    assert given != pytest.approx(truth, rel=1e-3), f"{label}: {given} is right"
    assert_printed(label, given, truth)


def assert_printed(label, *values):
    entry = PAGE.partition(f"### {label}. ")[2].partition("\n#")[0]
    printed = [float(text.replace("−", "-")) for text in re.findall(r"\*\*(−?[\d.]+)\*\*", entry)]
    found = [float(f"{value:.4g}") for value in values]
    assert printed == found, f"{label}: the page has {printed}, and the test {found}"
