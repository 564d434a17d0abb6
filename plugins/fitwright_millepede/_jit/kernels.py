"""The `kernel` decorator: calling compiled loops, and caching their object code."""

import ctypes
import hashlib
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec

import numpy as np

from fitwright.errors import DataError
from fitwright.system import atomic_write

from . import target

Arguments = ParamSpec("Arguments")

_DIGEST_BYTES = 32
_LLVM_LOCK = threading.RLock()


class Kernel(Generic[Arguments]):
    """A loop that is compiled on first use, and runs without the interpreter lock."""

    def __init__(self, loop: Callable[Arguments, int]) -> None:
        self.loop = target.inline(loop)
        self._entries: dict[object, Callable[..., int]] = {}

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> int:
        flat: list[int | float] = []
        shape = tuple(_flatten(argument, flat) for argument in args)
        if shape not in self._entries:
            with _LLVM_LOCK:
                if shape not in self._entries:
                    self._entries[shape] = _entry(self.loop, shape, flat)
        return self._entries[shape](*flat, **kwargs)


def kernel(loop: Callable[Arguments, int]) -> Kernel[Arguments]:
    """Make `loop` a kernel."""
    return Kernel(loop)


def _flatten(argument: Any, flat: list[int | float]) -> object:
    """Append the C arguments that stand for `argument`, and return its type."""
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous:
            raise TypeError("kernels take contiguous arrays")
        flat += argument.ctypes.data, argument.size
        return argument.dtype
    if isinstance(argument, tuple):
        return type(argument), *(_flatten(field, flat) for field in argument)
    kind = float if isinstance(argument, float) else int
    flat.append(kind(argument))
    return kind


def _entry(loop: Any, shape: tuple[object, ...], flat: list[int | float]) -> Callable[..., int]:
    name = f"{loop.__name__}-{_fingerprint(loop, shape)}.o"
    code = _read_cached(name)
    if code is None:
        from .compiler import compile_loop

        code, standalone = compile_loop(loop, shape)
        if standalone:
            _write_cached(name, code)
    types = [ctypes.c_double if isinstance(value, float) else ctypes.c_int64 for value in flat]
    engine = _link(code)
    entry: Any = ctypes.CFUNCTYPE(ctypes.c_int64, *types)(engine.get_function_address(target.ENTRY))
    entry.engine = engine  # which owns the code
    return entry  # type: ignore[no-any-return]


def _link(code: bytes) -> Any:
    import llvmlite.binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target.target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _fingerprint(loop: FunctionType, shape: tuple[object, ...]) -> str:
    """A digest of all that shapes the object code: processor, types, constants and source."""
    import llvmlite

    facts = [llvmlite.__version__, *target.processor(), *_describe(shape)]
    sources = set(Path(__file__).parent.glob("*.py"))
    reached = [loop]
    for function in reached:
        sources.add(Path(function.__code__.co_filename))
        for name in function.__code__.co_names:
            used = function.__globals__.get(name)
            if isinstance(used, FunctionType) and used not in reached:
                reached.append(used)
            elif isinstance(used, int | float):
                facts.append(f"{name}={used}")
    digest = hashlib.sha256(" ".join(facts).encode())
    for source in sorted(sources):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:24]


def _describe(shape: object) -> Iterator[str]:
    if isinstance(shape, tuple):
        for part in shape:
            yield from _describe(part)
    else:
        yield str(getattr(shape, "_fields", shape))


def _cache_folders() -> list[Path]:
    """Where numba would keep its own cache."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "fitwright_millepede"]
    folders = [Path(__file__).parent / "__pycache__"]
    with suppress(RuntimeError):  # a batch job may have no home
        user = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folders.append(Path(user) / "fitwright_millepede")
    return folders


def _read_cached(name: str) -> bytes | None:
    for folder in _cache_folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if hashlib.sha256(code).digest() == digest:
                return code
    return None


def _write_cached(name: str, code: bytes) -> None:
    for folder in _cache_folders():
        with suppress(OSError, DataError):
            folder.mkdir(parents=True, exist_ok=True)
            with atomic_write(folder / name) as scratch:
                scratch.write_bytes(hashlib.sha256(code).digest() + code)
            return
