"""The steady state of one server: from a `Queue` to the law of level, phase and stage.

Read `equilibrium.py` first: it solves the chain at departures of `embedded`, and turns departures
into time. `steady_state.py` keeps such solutions, each with the levels and moments that a question
needed. `queue_length.py` and `server_shares.py` read the metrics off them, and `unlisted.py`
reaches the levels that are too far to list.
"""
