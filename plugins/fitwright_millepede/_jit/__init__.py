"""Loops that numba compiles once, and that later processes load without importing numba.

Importing numba and waking its own cache takes longer than pede needs for a small alignment.
So a loop is compiled to a self-contained object file, which llvmlite links in milliseconds.
In return a loop allocates nothing and raises nothing: it is handed flat arrays, numbers and
named tuples of these, and returns an integer. It also runs as plain Python, which is how the
tests check every index.
"""

from .kernels import Kernel, kernel
from .lanes import LANES, add_scaled, fma, load, prefetch, store, zeros
from .target import inline

__all__ = [
    "LANES",
    "Kernel",
    "add_scaled",
    "fma",
    "inline",
    "kernel",
    "load",
    "prefetch",
    "store",
    "zeros",
]
