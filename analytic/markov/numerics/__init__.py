"""Methods for Markov chains that know no queue: rates in, probabilities out.

`levels` and `repeating` give a stationary vector, `exponential` a vector at a later time, and
`course` the same under rates that change.
"""
