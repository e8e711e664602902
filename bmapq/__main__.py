"""`python -m bmapq` is the `bmapq` command."""

from bmapq.cli.main import main

if __name__ == "__main__":
    main(prog_name="bmapq")
