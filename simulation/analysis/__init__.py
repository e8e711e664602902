"""Output analysis: event logs come in, and estimates with confidence intervals go out.

`layout.py` says which totals the metrics need, and `reading.py` adds them up with the kernels in
`tally/`. Read `estimators.py` first: it turns totals into an `Estimate` by the method of batch
means, once `output.py` has cut the warm-up off.

The terms are those of Law, "Simulation Modeling and Analysis".
"""
