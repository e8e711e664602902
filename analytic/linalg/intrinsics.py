"""Two operations of kernels that Numba lacks, as Python; `lowering.py` has their machine code."""

import numpy as np


def out_of_line() -> None:
    """Stops the calling kernel from being copied into its own compiled callers."""


def blas_add_product(out: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """out += left @ right, for views of one type whose rows are contiguous."""
    out += left @ right
