"""Python's performance counter, read inside a kernel without the GIL, on any operating system."""

import ctypes
import sys
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_SYMBOL = "richads_clock"  # linked by name, since an address would not survive in the cache
_WRITES_THROUGH_POINTER = sys.version_info >= (3, 13)
_counter = getattr(ctypes.pythonapi, "PyTime_PerfCounterRaw" if _WRITES_THROUGH_POINTER else "_PyTime_GetPerfCounter")
binding.add_symbol(_SYMBOL, ctypes.cast(_counter, ctypes.c_void_p).value)


@intrinsic  # type: ignore[untyped-decorator]
def nanoseconds(typing_context: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        int64 = ir.IntType(64)
        if not _WRITES_THROUGH_POINTER:
            return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(int64, []), _SYMBOL), [])
        time = cgutils.alloca_once(builder, int64)
        prototype = ir.FunctionType(ir.IntType(32), [time.type])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, _SYMBOL), [time])
        return builder.load(time)

    return types.int64(), emit
