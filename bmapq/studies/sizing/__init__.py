"""The setting that meets goals. Keys and goals come in, and a `Sizing` goes out.

Read `study` first. `trials` judges one setting, exactly or by simulation. `one_key` finds the
least or greatest value of a key, and `cheapest` minimizes a metric over several; the searches
that they use, in `scan` and `descent`, know no queue. `headroom` and `confirmation` then examine
the answer.
"""

from bmapq.studies.sizing.result import Sizing
from bmapq.studies.sizing.study import size

__all__ = ["Sizing", "size"]
