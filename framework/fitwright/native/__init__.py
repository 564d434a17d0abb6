"""Graphs compiled to vector code by LLVM, one event to a lane."""

from ._cache import cached
from ._kernel import Kernel, Loop, check_backend

__all__ = ["Kernel", "Loop", "cached", "check_backend"]
