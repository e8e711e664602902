"""The `bmapq` command. Each subcommand is a module that imports its machinery only when run."""
