"""The codes of the server's states and of the events, under their first address."""

from bmapq.simulation.engines.records import *  # noqa: F403
