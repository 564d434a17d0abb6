"""What long jobs need from the machine: threads, a progress bar and safe output files."""

from ._files import atomic_write
from ._progress import progress_bar
from ._threads import thread_count, thread_map

__all__ = ["atomic_write", "progress_bar", "thread_count", "thread_map"]
