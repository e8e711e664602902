"""The Markov chain embedded at departures, on which steady state and transients are both built.

In: a `Queue`. Out: what each stage of the server (a service, a vacation, a set-up) does to the
level and the phase, and the matrix G. Read `rules.py` first: it is the one statement of what the
server does. `counting.py` gives the arrivals between two departures, `counting_flow.py` and
`stages.py` average them over a stage's law, `idle_period.py` follows the rules with those matrices,
and `fundamental.py` finds G. `transforms.py` holds a duration by its transform or its moments.
"""
