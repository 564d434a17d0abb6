"""Output files that appear whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fitwright.errors import DataError


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty scratch file that replaces `path` if the block ends without an error.

    The scratch file is made on entry, so an unwritable folder is reported before any work.
    """
    target, scratch = _scratch_beside(path)
    try:
        yield scratch
        with scratch.open("r+b") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        if error.filename is not None and Path(error.filename) not in (scratch, target):
            raise  # about some other file that the block touched
        raise _unwritable(path, error) from error
    finally:
        scratch.unlink(missing_ok=True)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Fail now as `atomic_write` would later."""
    _scratch_beside(path)[1].unlink()


def _scratch_beside(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise DataError(f"cannot write {os.fspath(path)}: it is a folder")
    scratch = target.with_name(f".fitwright-{os.urandom(8).hex()}.part")
    try:
        scratch.touch(exist_ok=False)
    except OSError as error:
        raise _unwritable(path, error) from error
    return target, scratch


def _unwritable(path: str | os.PathLike[str], error: OSError) -> DataError:
    return DataError(f"cannot write {os.fspath(path)}: {error.strerror or error}")
