"""How the hot loops are compiled, and how they call a device model that they do not know."""

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops vectorise. The flags that assume no NaN or infinity stay off.
_ARITHMETIC = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_OPTIONS = {"cache": True, **_ARITHMETIC}
_FLOATS = numba.float64[::1]
_IMPORT = re.compile(r"^from sim_backend\.circuit(\.\w+| import .*)", re.MULTILINE)


@cache
def _source_digest(module: str) -> str:
    """Of a module, and of the compiled code in this folder that it imports, however indirectly."""
    sources = {path.stem: path.read_bytes() for path in Path(__file__).parent.glob("*.py")}
    compiled = {name for name, source in sources.items() if b"@kernel" in source or b"@subroutine" in source}
    reached, waiting = set(), [module.rpartition(".")[2]]
    while waiting:
        name = waiting.pop()
        reached.add(name)
        imported = " ".join(_IMPORT.findall(sources[name].decode()))
        waiting.extend(compiled.intersection(re.findall(r"\w+", imported)) - reached)
    return f"{zlib.crc32(b''.join(sources[name] for name in sorted(reached))):08x}"


def kernel(function: Function) -> Function:
    # Numba names its cache after the function, and misses changes to what it calls in other files.
    function.__qualname__ += f"_{_source_digest(function.__module__)}"
    # Kernels allocate nothing, so they can do without the reference counting that slows every slice.
    return cast(Function, numba.njit(_nrt=False, no_cfunc_wrapper=True, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """A kernel that only other kernels call. It needs no way in from Python, which is slow to compile."""
    return cast(Function, register_jitable(_nrt=False, **_ARITHMETIC)(function))


def inlined(function: Function) -> Function:
    """It is copied into the kernel that calls it, and so can take a function. `inspect.unwrap` gives it as Python."""
    return cast(Function, numba.njit(inline="always")(function))


def constants(count: int) -> list[Any]:
    """range(count), as NumPy's integers. Numba compiles a kernel anew for each of Python's that it is called with."""
    return list(np.arange(count))


@cache
def _callback(function: Callable[..., None]) -> Any:
    hints = get_type_hints(function)
    arguments = [numba.int64 if kind is int else _FLOATS for name, kind in hints.items() if name != "return"]
    return numba.cfunc(numba.void(*arguments), _nrt=False, **_OPTIONS)(function)


def address_of(function: Callable[..., None]) -> int:
    """One of a device model's `Kernels`, for `call`. Numba cannot cache a kernel that takes a Python function."""
    return int(_callback(function).address)


def _call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """call(address, (arguments)), of which each is an integer or a contiguous array of floats."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        function_type = ir.FunctionType(ir.VoidType(), [each.type for each in passed])
        builder.call(builder.inttoptr(values[0], function_type.as_pointer()), passed)
        return context.get_dummy_value()

    if all(each in (numba.int64, _FLOATS) for each in arguments):
        return numba.void(numba.int64, arguments), emit
    return None


call = intrinsic(_call)


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start an element on its way to the cache. It is only a hint, so no index can do harm."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        for_reading, second_level, of_data = (ir.IntType(32)(flag) for flag in (0, 2, 1))
        passed = [address, for_reading, second_level, of_data]
        function_type = ir.FunctionType(ir.VoidType(), [each.type for each in passed])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [address.type], function_type), passed)
        return context.get_dummy_value()

    return numba.void(array, numba.int64), emit


prefetch = intrinsic(_prefetch)
