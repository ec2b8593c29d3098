"""The hardware and the software that figures were measured on."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rndjax import __version__
from rndjax._runtime.devices import cores, device_name, find_devices


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    named = listing.exists() and re.search(r"model name\s*:\s*(.+)", listing.read_text())
    return named[1] if named else platform.processor() or platform.machine()


def describe_machine(device: str | None) -> dict[str, Any]:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "pandas")}
    return {
        "devices": {device_name(each): each.device_kind for each in find_devices(device)},
        "processor": _processor(),
        "cores": cores(),
        "load_average": os.getloadavg()[0] if hasattr(os, "getloadavg") else None,
        "system": platform.platform(),
        "versions": {"rndjax": __version__, "python": platform.python_version(), **libraries},
    }


def parallel_units(device: str | None) -> int:
    """How many cores, or accelerators, a fit has to itself."""
    devices = find_devices(device)
    return cores() if devices[0].platform == "cpu" else len(devices)


def device_peak_memory(device: str | None) -> float | None:
    """The most that any accelerator has held, in MiB. A CPU does not say."""
    statistics = (each.memory_stats() or {} for each in find_devices(device))
    return max(own.get("peak_bytes_in_use", 0) for own in statistics) / 2**20 or None
