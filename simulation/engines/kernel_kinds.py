"""Kinds of kernel that only other kernels call. They need no wrapper, so they compile sooner."""

from bmapq.compiling import compiled

inner = compiled(no_cpython_wrapper=True)
inlined = compiled(no_cpython_wrapper=True, forceinline=True)
summing = compiled(no_cpython_wrapper=True, fastmath={"reassoc"})  # its sums may be vectorized
