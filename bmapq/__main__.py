"""The `bmapq` command as a process of its own; `python -m bmapq` is the same."""

import gc

from bmapq.cli.main import main


def run() -> None:
    """A short command would spend a quarter of its time searching Numba's modules for garbage."""
    gc.set_threshold(100_000)
    try:
        main(prog_name="bmapq")
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
