"""From a Python loop to object code, by numba. Imported only when the cache has no entry."""

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable as typed,
)

from . import lanes
from .target import ENTRY, INLINED, target_machine

# Without numba's runtime there is no reference counting, and nothing of numba's to link to.
# Optimising is left for later: numba unrolls loops of a few turns as if they had thousands.
_OPTIONS = {"_nrt": False, "_dbg_optnone": True, "error_model": "numpy", "fastmath": {"contract"}}
_C_LIBRARY = {"log", "log1p", "sqrt", "memset", "memcpy", "memmove"}
_VECTOR = ir.VectorType(ir.DoubleType(), lanes.LANES)
_INT32 = ir.IntType(32)
_registered: set[Callable[..., Any]] = set()


def compile_loop(loop: Callable[..., int], shape: tuple[object, ...]) -> tuple[bytes, bool]:
    """Object code for `loop`, and whether a process without numba could link it."""
    for function in INLINED - _registered:
        register_jitable(**_OPTIONS)(function)
        _registered.add(function)
    compiled = _c_function(loop, shape)
    text = compiled.inspect_llvm().replace(" optnone", "").replace(" noinline", " alwaysinline")
    module = llvm.parse_assembly(text)
    for function in module.functions:
        if function.name == compiled.native_name:
            function.name = ENTRY
        elif not function.is_declaration:
            function.linkage = "internal"
    machine, tuning = target_machine(), llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    needed = {function.name for function in module.functions if function.is_declaration}
    standalone = all(name.startswith("llvm.") or name in _C_LIBRARY for name in needed)
    return machine.emit_object(module), standalone


def _c_function(loop: Callable[..., int], shape: tuple[object, ...]) -> Any:
    """Compile a C function that rebuilds the arguments of `loop` from addresses and lengths."""
    scope: dict[str, Any] = {"loop": loop, "array": intrinsic(_array_at)}
    signature: list[Any] = []

    def scalar(kind: Any) -> str:
        signature.append(kind)
        return f"a{len(signature) - 1}"

    def rebuild(part: Any) -> str:
        if isinstance(part, np.dtype):
            scope[part.name] = part.type
            return f"array({scalar(types.int64)}, {scalar(types.int64)}, {part.name})"
        if isinstance(part, tuple):
            scope[part[0].__name__] = part[0]
            return f"{part[0].__name__}({', '.join(map(rebuild, part[1:]))})"
        return scalar(types.float64 if part is float else types.int64)

    call = ", ".join(map(rebuild, shape))
    names = ", ".join(f"a{i}" for i in range(len(signature)))
    exec(f"def entry({names}): return loop({call})", scope)
    return numba.cfunc(types.int64(*signature), **_OPTIONS)(scope["entry"])


def _array_at(typing: Any, address: Any, length: Any, number: Any) -> Any:
    """Like numba.carray, which needs the runtime."""
    kind = types.Array(number.instance_type, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(args[0], array.data.type)
        size = context.get_constant(
            types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype))
        )
        context.populate_array(
            array, data=data, shape=[args[1]], strides=[size], itemsize=size, meminfo=None
        )
        return array._getvalue()

    return kind(address, length, number), emit


# The operations of `lanes`, on a numba type that is one LLVM vector.


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_lanes = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
typed(lanes.load)(lambda context: lambda array, at, count: _lanes)
typed(lanes.store)(lambda context: lambda array, at, count, vector: types.none)
typed(lanes.zeros)(lambda context: lambda: _lanes)
typed(lanes.fma)(lambda context: lambda factor, vector, total: _lanes)
typed(lanes.prefetch)(lambda context: lambda array, at: types.none)


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, lanes.LANES)(ir.Undefined)
    single = builder.insert_element(empty, value, _INT32(0))
    return builder.shuffle_vector(single, empty, ir.VectorType(_INT32, lanes.LANES)(None))


def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    at = context.cast(builder, args[1], signature.args[1], types.int64)
    return builder.bitcast(builder.gep(array.data, [at]), _VECTOR.as_pointer())


def _mask(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    count = context.cast(builder, args[2], signature.args[2], types.int64)
    lane = ir.VectorType(count.type, lanes.LANES)(list(range(lanes.LANES)))
    return builder.icmp_signed("<", lane, _splat(builder, count))


def _load(context: Any, builder: Any, *call: Any) -> Any:
    at, mask = _element(context, builder, *call), _mask(context, builder, *call)
    name = f"llvm.masked.load.v{lanes.LANES}f64.p0"
    return _call(builder, name, _VECTOR, at, _INT32(8), mask, _VECTOR(None))


def _store(context: Any, builder: Any, *call: Any) -> Any:
    at, mask = _element(context, builder, *call), _mask(context, builder, *call)
    name = f"llvm.masked.store.v{lanes.LANES}f64.p0"
    _call(builder, name, ir.VoidType(), call[1][3], at, _INT32(8), mask)
    return context.get_dummy_value()


def _fma(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    name = f"llvm.fmuladd.v{lanes.LANES}f64"
    factor = args[0] if signature.args[0] == _lanes else _splat(builder, args[0])
    return _call(builder, name, _VECTOR, factor, args[1], args[2])


def _prefetch(context: Any, builder: Any, *call: Any) -> Any:
    read, keep, data = _INT32(0), _INT32(3), _INT32(1)
    at = _element(context, builder, *call)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), at, read, keep, data)
    return context.get_dummy_value()


lower_builtin(lanes.load, types.Array, types.Integer, types.Integer)(_load)
lower_builtin(lanes.store, types.Array, types.Integer, types.Integer, _Lanes)(_store)
lower_builtin(lanes.zeros)(lambda *call: _VECTOR(None))
lower_builtin(lanes.fma, types.float64, _Lanes, _Lanes)(_fma)
lower_builtin(lanes.fma, _Lanes, _Lanes, _Lanes)(_fma)
lower_builtin(lanes.prefetch, types.Array, types.Integer)(_prefetch)
