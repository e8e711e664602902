"""Numbers in, verdicts out. Nothing here solves or simulates.

Read `rule.py` first: it judges one value by one interval, and gives a `Check` (`check.py`).
`targets.py` shares a false-alarm rate among many values. The others judge a whole distribution
(`goodness.py`), a user's or a paper's value (`claims.py`), one engine by the other
(`engines.py`), and today's results by earlier ones (`baseline.py`).
"""
