"""Work on other processes and machines, through a scheduler that someone else wrote."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from fitwright.errors import OptionError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def executor_map(
    work: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    executor: Any,
    *,
    ahead: int | None = None,
) -> Iterator[Outcome]:
    """Like `map`, in order, on a `concurrent.futures.Executor` or a Dask client; here if None.

    At most `ahead` outcomes wait in memory; by default, two for each worker thread.
    """
    if executor is None:
        yield from map(work, tasks)
        return
    if not callable(getattr(executor, "submit", None)):
        raise OptionError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}"
        )
    is_dask = hasattr(executor, "nthreads")
    # Dask would otherwise hash the arguments, and take a file that has changed for the same task.
    options = {"pure": False} if is_dask else {}
    pending: deque[Any] = deque()
    try:
        for count, task in enumerate(tasks):
            if count % 16 == 0:  # a batch system's workers arrive late
                workers = _worker_threads(executor, is_dask)
            pending.append(executor.submit(_Call(work, task), **options))
            while len(pending) > (ahead or 2 * max(workers, 1)):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _worker_threads(executor: Any, is_dask: bool) -> int:
    if is_dask:
        return int(sum(executor.nthreads().values()))
    return getattr(executor, "_max_workers", 16)


class _Call:
    """Hides the task from Dask, which would look inside tuples and dicts for keys of its own."""

    def __init__(self, work: Callable[[Any], Any], task: Any) -> None:
        self.work, self.task, self.__name__ = work, task, "fitwright"

    def __call__(self) -> Any:
        return self.work(self.task)


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`, or None for no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise OptionError(
            "a scheduler needs Dask: install fitwright with its [dask] extra"
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        yield client
