"""A seed and an index in; a random scenario out, for hunting disagreements.

`single.py` draws one server and the parts that pools share, `pools.py` draws pools and schedules,
and `scenarios.py`, the file to read first, chooses between them.
"""

from bmapq.validation.random_models.scenarios import DISTRIBUTIONS, random_queue, random_scenario

__all__ = ["DISTRIBUTIONS", "random_queue", "random_scenario"]
