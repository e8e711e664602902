"""What several papers need, and the general solver never uses.

scope.py          which queues each paper covers
matrices.py       D(z), D[G] and other matrix functions of an arrival process: read this first
fundamental.py    the matrix G
counts.py         the number of arrivals during a duration
censoring.py      the chain at departures on finitely many levels
transforms.py     a formula's arguments, and where it loses its digits
series.py         moments, as Taylor coefficients of a transform
level_moments.py  the higher moments of the stationary level
inversion.py      probabilities, by numerical inversion of a transform
formulas.py       from a paper's results to the statistics of a metric
cost.py           which computations are too costly for `by_formula`
"""
