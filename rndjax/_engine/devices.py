"""Which devices to use, and how much to give each in one call."""

from typing import Any

import jax
import numpy as np

from rndjax._engine.arrays import Points
from rndjax._engine.chains import Chains
from rndjax._engine.kernels import Shape
from rndjax._errors import InputError

_WIDTHS = 512, 4096, 32768  # the first holds nearly every real chain
_CPU = Shape(tile=64, lanes=4096, chains=512, points=32768, widest=_WIDTHS[0])
_ASSUMED_MEMORY = 4 << 30


def find_devices(wanted: Any = None) -> list[Any]:
    """From None (the best kind there is), "cpu", "gpu", "gpu:1", a JAX device, or several."""
    if wanted is None:
        return jax.local_devices()
    if isinstance(wanted, jax.Device):
        return [wanted]
    if isinstance(wanted, list | tuple) and wanted:
        return [device for each in wanted for device in find_devices(each)]
    if isinstance(wanted, str) and "," in wanted:
        return find_devices(wanted.split(","))
    kind, _, number = str(wanted).strip().lower().partition(":")
    try:
        found = jax.local_devices(backend=kind or "none")
    except RuntimeError:
        found = []
    if number:
        found = found[int(number) :][:1] if number.isdecimal() else []
    if not found:
        there = dict.fromkeys([*jax.local_devices(), *jax.local_devices(backend="cpu")])
        raise InputError(
            f"there is no device {wanted!r}: JAX has {', '.join(map(device_name, there))}. "
            'Name one, or for an NVIDIA GPU install the extra: pip install ".[cuda13]" (or cuda12)'
        )
    return found


def device_name(device: Any) -> str:
    return f"{device.platform}:{jax.local_devices(backend=device.platform).index(device)}"


def accelerator_shape(memory: int, widest: int = _WIDTHS[0]) -> Shape:
    """One tile of as many lanes as a quarter of the memory holds; two chunks are in flight."""
    per_lane = 8 * (2 * widest * len(Points._fields) + 4096)
    lanes = 1 << int(np.clip(np.log2(memory / 4 / per_lane), 6, 17))
    chains = max(lanes // 8, 256)
    return Shape(lanes, lanes, chains, max(64 * chains, widest), widest)


def shape_for(device: Any, chains: Chains | None = None) -> Shape:
    most = 0 if chains is None else np.diff(chains.offsets).max()
    widest = next(width for width in _WIDTHS if width > most)
    if device.platform == "cpu":
        return _CPU._replace(points=max(_CPU.points, widest), widest=widest)
    memory = (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    usual, wide = accelerator_shape(memory), accelerator_shape(memory, widest)
    return wide._replace(chains=usual.chains, points=max(usual.points, widest))
