"""The first release's address of `engines/simpy/model.py`, which subclasses import from."""

from bmapq.simulation.engines.simpy.model import *  # noqa: F403
