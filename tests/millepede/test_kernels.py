"""The cache of object code, and the vector operations on processors of other widths."""

import platform

import numpy as np
import pytest

from fitwright_millepede._jit import LANES, Kernel, compiler, fma, load, store, target


def add_twice(total, part, count):
    store(total, 1, count, fma(2.0, load(part, 0, count), load(total, 1, count)))
    return count


def check(kernel):
    for count in range(LANES + 1):
        total = np.ones(LANES + 2)
        assert kernel(total, np.arange(float(count)), count) == count
        assert list(total) == [1, *range(1, 2 * count, 2), *[1] * (LANES + 1 - count)]


def test_the_cache_is_used_and_a_damaged_entry_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    check(Kernel(add_twice))
    (entry,) = tmp_path.rglob("*.o")
    entry.write_bytes(entry.read_bytes()[:-100])
    check(Kernel(add_twice))
    monkeypatch.delattr(compiler, "compile_loop")
    check(Kernel(add_twice))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs a processor that runs SSE2 code")
def test_narrow_vectors_and_an_unwritable_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr(target, "processor", lambda: ("x86-64", ""))
    check(Kernel(add_twice))
