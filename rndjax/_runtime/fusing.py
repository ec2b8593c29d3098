"""Decides whether a kernel is fused, and turns any failure to fuse it into a use of XLA."""

import os
import platform
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import jax

from rndjax._runtime.compiler import compiled_by
from rndjax._runtime.kernel_store import Subject

# Fused kernels have been run on no other system, and a fault in machine code cannot be caught.
_CAN_FUSE = (platform.system(), platform.machine()) == ("Linux", "x86_64")
_FEW_CHAINS = 64  # a step of these takes the host about as long as the launches of one take a GPU
_failures: list[str] = []  # after one, no fused kernel is trusted


def _attempt(fuse: Callable[..., Any], subject: Subject, *static: Any) -> Any:
    try:
        with jax.enable_x64(True):
            return fuse(subject, *static)
    except Exception as error:  # it reads JAX's traces, whose form may change with any release
        if not subject.is_built_in:
            return None  # if the fault is in the user's code, XLA's trace will show it
        _failures.append(str(error))
        warnings.warn(
            f"the fused kernel failed ({error!r}), so XLA's is used, which is as right but slower: "
            "please report this, and set RNDJAX_FUSED=0 meanwhile",
            stacklevel=1,
        )
        return None


def _may_fuse() -> bool:
    return _CAN_FUSE and not _failures and os.environ.get("RNDJAX_FUSED") != "0"


def suits_host(chains: int) -> bool:
    """Whether the host's fused kernels would be done with so few sooner than an accelerator."""
    return chains <= _FEW_CHAINS and _may_fuse()


def fusing(fuse: Callable[..., Any], subject: Subject, *static: Any) -> Future | None:
    """Start `fuse(subject, *static)` if the host may run fused kernels. Its result may be None."""
    return compiled_by(_attempt, fuse, subject, *static) if _may_fuse() else None
