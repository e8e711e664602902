"""Output analysis: event logs come in, and estimates with confidence intervals go out.

`layout.py` says which totals the metrics need, and `tally/` adds them up. Read `estimators.py`
first: it turns totals into an `Estimate` by the method of batch means, after the `warmup`.
The terms are those of Law, "Simulation Modeling and Analysis".
"""
