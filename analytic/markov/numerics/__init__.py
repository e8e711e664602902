"""Methods for Markov chains that know no queue: rates in, probabilities out.

`levels` (with `repeating`, `geometric` and the kernels of `elimination`) gives a stationary vector,
`exponential` (with `uniformization`, `krylov` and `resolvent`) a vector at a later time, and
`course` and `periodic` the same under rates that change.
"""
