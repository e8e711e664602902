"""Measurements of speed, memory and accuracy; see `python -m benchmarks --help`."""
