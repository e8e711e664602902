"""Methods for Markov chains that know no queue: rates in, probabilities out.

`levels` (with `repeating`, `geometric` and the kernels of `elimination`) gives a stationary vector,
`exponential` (with `uniformization` and `krylov`) a vector at a later time, and `course` the same
under rates that change.
"""
