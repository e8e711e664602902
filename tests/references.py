"""Scenarios whose [expected] values come from brute force or closed forms."""

from pathlib import Path


def reference_files(folder):
    return sorted((Path(__file__).parent / "reference" / folder).glob("*.toml"))
