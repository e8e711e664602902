"""The bundled scenarios, as TOML files. `bmapq.load` finds them by name."""
