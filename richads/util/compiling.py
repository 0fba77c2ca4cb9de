"""The decorator that makes a function a Numba kernel."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import compiler, event
from numba.core.codegen import JITCodeLibrary
from numba.core.imputils import lower_builtin
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate

from richads.util import kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_rewrites": True}  # rewrites are for whole arrays, and take time
_typing = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk.

    A kernel cannot create arrays: its caller passes them in. That spares it the counting of references.
    """
    return cast(Function, _Kernel(function))


def inlined_kernel(function: Function) -> Function:
    """A kernel that becomes part of its caller, as one that returns a slice must without reference counts."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


@functools.cache
def typed(kernel: Any, *argument_types: Any) -> Any:
    """Compile a kernel for these types alone; otherwise Numba would specialize it anew for each kernel passed to it."""
    with _typing:
        dispatcher = kernel.dispatcher
        if argument_types not in dispatcher.overloads:
            with kernel_cache.taking_turns(dispatcher):
                dispatcher.compile(argument_types)
            dispatcher.disable_compile()
    return dispatcher


def machine_code(kernel: Any, *argument_types: Any) -> Any:
    """To call without Numba's matching of types, which is slow and does not take a tuple of kernels for pointers."""
    return typed(kernel, *argument_types).get_overload(argument_types)


@contextlib.contextmanager
def on_compiling(action: Callable[[], object]) -> Iterator[None]:
    """Do this once, when a kernel first has to be compiled rather than loaded."""
    once = functools.cache(action)

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            once()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


class _Kernel:
    """Called from Python, it is a Numba dispatcher. Called from another kernel, it is a subroutine of that one.

    Numba itself would optimize, wrap and store every kernel, and then optimize it again inside each of its callers.
    That takes over twice as long.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._subroutine = functools.cache(functools.partial(_compile_subroutine, function))

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    @functools.cached_property
    def dispatcher(self) -> Any:
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(self._function)
        kernel_cache.enable(dispatcher)
        return dispatcher

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """What Numba takes it for, when it meets it in another kernel."""

        def find_signature(_template: object, argument_types: Any, _keywords: object) -> Any:
            return self._subroutine(*map(_widened, argument_types)).signature

        def emit_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            callee = self._subroutine(*signature.args)
            context.add_linking_libs([callee.library])
            return context.call_internal(builder, callee.fndesc, signature, arguments)

        lower_builtin(self, types.VarArg(types.Any))(emit_call)
        return types.Function(type("Call", (AbstractTemplate,), {"key": self, "generic": find_signature}))


def _widened(argument_type: Any) -> Any:
    """So that a subroutine is not compiled again for each constant, and for each size of integer."""
    plain = types.unliteral(argument_type)
    return types.int64 if isinstance(plain, types.Integer) and plain.bitwidth < 64 else plain


def _compile_subroutine(function: Callable[..., Any], *argument_types: Any) -> Any:
    flags = cpu_target.options.parse_as_flags(compiler.Flags(), _OPTIONS)
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _ForLinking(target.codegen(), function.__qualname__)
    return compiler.compile_extra(typing, target, function, argument_types, None, flags, {}, library)


class _ForLinking(JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is only linked into other code, and never becomes machine code by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
