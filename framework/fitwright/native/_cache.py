"""The kernel cache: what was derived from a structure, kept for the next fit that shares it."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Built = TypeVar("Built")

_CAPACITY = 256
_entries: OrderedDict[Hashable, Any] = OrderedDict()
# Held while building, since LLVM is not thread safe and two threads should not build one kernel.
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire,
        after_in_parent=_lock.release,
        after_in_child=_lock._at_fork_reinit,  # type: ignore[attr-defined]
    )


def cached(build: Callable[..., Built], *structure: Hashable) -> Built:
    """`build(*structure)`, remembered until it is the least recently used of a full cache."""
    key = (build, structure)
    with _lock:
        built: Built = _entries.pop(key) if key in _entries else build(*structure)
        _entries[key] = built
        if len(_entries) > _CAPACITY:
            _entries.popitem(last=False)
        return built
