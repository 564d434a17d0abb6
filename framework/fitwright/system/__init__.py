"""What long jobs share: threads, workers, seeds, a progress bar and safe output files."""

from ._executors import connect, executor_map
from ._files import atomic_write, check_writable
from ._options import checked_count, checked_seed
from ._progress import progress_bar
from ._threads import thread_count, thread_map

__all__ = [
    "atomic_write",
    "check_writable",
    "checked_count",
    "checked_seed",
    "connect",
    "executor_map",
    "progress_bar",
    "thread_count",
    "thread_map",
]
