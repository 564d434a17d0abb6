"""A progress bar that stays out of logs and pipes."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    total: int | None, unit: str, progress: bool | None = None
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar. By default it shows on a terminal only."""
    if not (progress or (progress is None and sys.stderr is not None and sys.stderr.isatty())):
        yield lambda done: None
        return
    from tqdm import tqdm

    delay = 0.0 if progress else 0.5
    with tqdm(total=total, unit=f" {unit}", unit_scale=True, delay=delay, leave=False) as bar:
        yield bar.update
