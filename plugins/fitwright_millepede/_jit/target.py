"""What the compiler and the loader of kernels agree on: the machine, and the functions known."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

ENTRY = "fitwright_millepede_entry"
INLINED: set[Callable[..., Any]] = set()


def inline(function: Function) -> Function:
    """Mark a function that kernels call."""
    INLINED.add(function)
    return function


def target_machine() -> Any:
    """An LLVM code generator for this processor."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    cpu, features = processor()
    return target.create_target_machine(cpu=cpu, features=features, opt=2, jit=True)


@cache
def processor() -> tuple[str, str]:
    import llvmlite.binding as llvm

    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features on every system
        return llvm.get_host_cpu_name(), ""
