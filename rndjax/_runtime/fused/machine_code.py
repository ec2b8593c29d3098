"""Compiles a graph for this processor with LLVM, and calls the result."""

import ctypes
from functools import cache

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from rndjax._runtime.fused.assembly import assembly
from rndjax._runtime.fused.graph import Graph

_KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p)
_ROOM = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
_CACHE_LINE = 64


@cache
def processor() -> tuple[str, str, str]:
    """The processor's model and features and LLVM's version, on which machine code depends."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), llvmlite.__version__


def vector_width(dtype: type) -> int:
    """The number of lanes that fit in one of this processor's vector registers."""
    return (64 if "+avx512vl" in processor()[1] else 32) // np.dtype(dtype).itemsize


def _target() -> llvm.TargetMachine:
    model, features, _ = processor()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        model, features, reloc="pic", codemodel="small"
    )


def object_code(graph: Graph) -> bytes:
    """Compile a graph to machine code. LLVM's optimiser is not run, as the graph is simplified."""
    module = llvm.parse_assembly(assembly(graph))
    module.verify()
    return _target().emit_object(module)


class Loaded:
    """A kernel's machine code, loaded into this process. It releases the GIL while it runs."""

    def __init__(self, code: bytes, buffers: dict[str, type]) -> None:
        self._buffers = buffers
        # llvmlite's memory manager keeps the constants within the short reach of the code.
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target(), use_lmm=True)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._kernel = _KERNEL(self._engine.get_function_address("kernel"))
        self._room = _ROOM(self._engine.get_function_address("room"))

    def __call__(self, count: int, longest: int, *buffers: np.ndarray) -> None:
        """Run `count` lanes, whose ragged arrays are at most so long, on buffers in their order.

        The caller answers for every index being inside its buffer.
        """
        for (name, dtype), buffer in zip(self._buffers.items(), buffers, strict=True):
            if buffer.dtype != dtype or not buffer.flags.c_contiguous:
                raise TypeError(f"{name} must be a contiguous array of {np.dtype(dtype)}")
        addresses = np.array([buffer.ctypes.data for buffer in buffers], np.uintp)
        scratch = np.empty(self._room(int(longest)) + _CACHE_LINE, np.uint8)
        if count:
            start = scratch.ctypes.data
            self._kernel(count, addresses.ctypes.data, start + -start % _CACHE_LINE)
