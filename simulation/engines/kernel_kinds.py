"""Kinds of kernel that allocate nothing, and so count no references. That compiles sooner.

Only other kernels can call the last three, which need no machine code of their own.
"""

from bmapq.compiling import compiled

outer = compiled(_nrt=False)
inner = compiled(_nrt=False, no_cpython_wrapper=True)
inlined = compiled(_nrt=False, no_cpython_wrapper=True, forceinline=True)
summing = compiled(_nrt=False, no_cpython_wrapper=True, fastmath={"reassoc"})  # may be vectorized
