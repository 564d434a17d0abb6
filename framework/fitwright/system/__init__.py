"""What long jobs need from the machine: threads, workers, a progress bar and safe output files."""

from ._executors import connect, executor_map
from ._files import atomic_write, check_writable
from ._progress import progress_bar
from ._threads import stop_if_abandoned, thread_count, thread_map

__all__ = [
    "atomic_write",
    "check_writable",
    "connect",
    "executor_map",
    "progress_bar",
    "stop_if_abandoned",
    "thread_count",
    "thread_map",
]
