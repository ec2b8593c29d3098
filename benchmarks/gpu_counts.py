"""What a fit would ask of a GPU: counted, not timed. It needs JAX's CUDA plugin, but no card.

    python benchmarks/gpu_counts.py TARGET [FILE...] [--chains 10000] [--models mln3 best]

TARGET is XLA's description of the card, as text. The files make one panel, and `--chains` another.
Each is fitted on the CPU with an accelerator's shapes and schedule. Every kernel that the fit
calls is also compiled for the card, as it would be for a user, and each call is charged what that
HLO shows. docs/gpu.md defines the counts.
"""

import argparse
import os
import threading
import traceback
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest.mock import patch

os.environ.update(JAX_PLATFORMS="cpu", JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1")
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")

import jax
import numpy as np
import pandas as pd
from hlo_counts import Program
from jax import lax
from jax._src import xla_bridge
from jax.experimental.topologies import get_topology_desc

import rndjax
from rndjax._bench.panels import generate
from rndjax._cli.console import say
from rndjax._cli.terminal_table import show_table
from rndjax._distributions.arrays import Points
from rndjax._estimate.least_squares.accelerator_kernels import _descent_type, one_step_kernel
from rndjax._estimate.registry import MODELS
from rndjax._runtime import compiler, devices
from rndjax._runtime.by_chain import _chain_kernel
from rndjax._runtime.interpreter import short_formulas

MEMORY = 60 << 30  # what JAX takes of an H100's 80 GB
SAME = 1e-3  # in RMSE
compile_as_for_users, _while_loop = compiler._compile, lax.while_loop
_tracing, _lock = threading.local(), threading.Lock()
counts: Counter = Counter()
memories: dict[tuple, int] = {}  # of each kernel that was called


def charge(cost: Counter | dict[str, int]) -> None:
    with _lock:
        counts.update(cost)


class OnDevice:
    """A kernel's result, which can be passed to another kernel, or read at the price of a wait."""

    def __init__(self, array: jax.Array) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        charge({"waits": 1})
        return np.array(self.array, dtype)

    def __int__(self) -> int:
        return int(np.asarray(self))


def named_loop(test: Callable, body: Callable, start: Any) -> Any:
    """A `lax.while_loop` that is named after its callers, and that may count its turns."""
    callers = [frame[:2] for frame in traceback.extract_stack() if "_runtime" not in frame[0]]
    ours = [caller for caller in callers if caller[0].startswith(rndjax.__path__[0])]
    identity = ours[-2:], traceback.extract_stack(limit=2)[0].name  # a helper may nest two loops
    name = f"loop_{zlib.crc32(repr(identity).encode()):08x}"
    cost = getattr(_tracing, "each_turn", {}).get(name)

    def counted(state: Any) -> Any:
        jax.debug.callback(lambda: charge(cost))
        return body(state)

    if cost:
        _tracing.counted.add(name)
    with jax.named_scope(name):
        return _while_loop(test, counted if cost else body, start)


def lanes_of(builder: Callable, static: tuple, arguments: tuple) -> dict[str, int]:
    """How much of one call's room is put to use."""
    if builder is _chain_kernel:
        return {"chains": static[-1].together, "chains used": int(arguments[0])}
    if builder is not one_step_kernel:
        return {}
    (_, points, head, *_), state = arguments
    done = jax.tree.unflatten(jax.tree.structure(_descent_type(*static)), state).done
    alive = ~np.asarray(done)[np.asarray(head)]
    weighted = Points(*np.asarray(points).swapaxes(0, 1)).root_weight > 0
    return {
        "slots": alive.size,
        "slots alive": int(alive.sum()),
        "points": weighted.size,
        "points alive": int((weighted & alive).sum()),
    }


@cache
def charged(card: jax.Device) -> Callable:
    """Stands in for the compiler: a kernel runs on the CPU, and is charged as on the card."""
    one_at_a_time = threading.Lock()

    def compile_both(cpu: jax.Device, short: bool, builder: Callable, *static: Any) -> Callable:
        with one_at_a_time:
            for_card = compile_as_for_users(card, short, builder, *static)
            program, held = Program(for_card.as_text()), for_card.memory_analysis()
            kernel = with_counted_loops(program, builder, static) if program.each_turn else None
        kernel = kernel or compile_as_for_users(cpu, short, builder, *static)
        memory = held.argument_size_in_bytes + held.temp_size_in_bytes + held.output_size_in_bytes

        def call(*arguments: Any) -> Any:
            arguments = jax.tree.map(lambda leaf: getattr(leaf, "array", leaf), arguments)
            sent = sum(not isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(arguments))
            charge(program.once + Counter(launches=sent, calls=1))
            charge(lanes_of(builder, static, arguments))
            memories[builder, *static] = memory
            return jax.tree.map(OnDevice, kernel(*arguments))

        return call

    return compile_both


def with_counted_loops(program: Program, builder: Callable, static: tuple) -> Callable:
    jax.clear_caches()  # or an inner `jit` would keep the trace that does not count
    _tracing.each_turn, _tracing.counted = program.each_turn, set()
    with jax.enable_x64(True):
        function, arguments = builder(*static)
        kernel = jax.jit(function).lower(*arguments).compile()
    _tracing.each_turn = {}
    jax.clear_caches()
    if missed := set(program.each_turn) - _tracing.counted:
        raise RuntimeError(f"the turns of {missed} in {builder.__name__} cannot be counted")
    return kernel


class Formula(NamedTuple):
    """A formula of the results, which JAX compiles by itself, as the subject of a kernel."""

    function: Callable
    is_built_in: bool = False


def formula_kernel(formula: Formula, structure: Any, *kinds: Any) -> tuple:
    return partial(formula.function), jax.tree.unflatten(structure, kinds)


def charged_formula(function: Callable, *arguments: Any) -> Any:
    leaves, structure = jax.tree.flatten(arguments)
    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return function(*arguments)
    leaves = list(map(np.asarray, leaves))
    kinds = (jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    kernel = compiler.compiled(
        jax.devices()[0], formula_kernel, Formula(function), structure, *kinds
    )
    return jax.tree.map(np.asarray, kernel.result()(*jax.tree.unflatten(structure, leaves)))


charged_formula.trace = short_formulas._compiled.trace


@contextmanager
def as_on(card: jax.Device) -> Iterator[None]:
    jax.clear_caches()  # an inner `jit` may hold a trace whose loops have no names
    with ExitStack() as stack:
        for patched in (
            patch.object(devices, "accelerator_memory", lambda _: MEMORY),
            patch.object(compiler, "_compile", charged(card)),
            # This library of XLA's takes a hundred times as long over a large tile's sums.
            patch.dict(compiler._CPU_OPTIONS, xla_cpu_experimental_ynn_fusion_type=""),
            patch.object(short_formulas, "_compiled", charged_formula),
            patch.object(lax, "while_loop", named_loop),
            # Without a card, JAX cannot tell which maker "gpu" stands for.
            patch.object(
                xla_bridge, "canonicalize_platform", lambda name: name.replace("gpu", "cuda")
            ),
        ):
            stack.enter_context(patched)
        yield


def share(part: str, whole: str) -> str:
    return f"{counts[part] / counts[whole]:.0%}" if counts[whole] else ""


def column(
    card: jax.Device, quotes: pd.DataFrame, options: dict[str, Any], draws: int
) -> dict[str, str]:
    counts.clear()
    memories.clear()
    with as_on(card):
        fits = rndjax.fit(quotes, **options)
        if draws:
            jax.effects_barrier()
            counts.clear()
            fits.bands(draws=draws)
        jax.effects_barrier()
    rmse, expected = (each.table["rmse"] for each in (fits, rndjax.fit(quotes, **options)))
    same = np.isclose(rmse, expected, rtol=SAME, atol=0, equal_nan=True)
    others = (rmse / expected)[~same]
    span = f"{others.min():.3f} to {others.max():.3f}, {(others < 1).sum()} lower"
    return {
        "the search's lanes stepped that are alive": share("slots alive", "slots"),
        "its points priced that are a live lane's": share("points alive", "points"),
        "an estimator's places that hold a chain": share("chains used", "chains"),
        "kernel launches": f"{counts['launches']:,}",
        "waits for the host": f"{counts['waits']:,}",
        "operand traffic, TB": f"{counts['bytes'] / 1e12:.3f}",
        "calls from Python": f"{counts['calls']:,}",
        "kernels called": f"{len(memories)}",
        "most memory in a call, GB": f"{max(memories.values()) / 1e9:.2f}",
        f"chains within {SAME:.1%} of the CPU's RMSE": f"{same.sum():,} of {len(same):,}",
        "the others' RMSE over the CPU's": span if len(others) else "",
    }


def card_of(parser: argparse.ArgumentParser, target: Path) -> jax.Device:
    """A device that can be compiled for, though it cannot run anything."""
    try:
        text = target.read_text()
        return get_topology_desc("card", "cuda", target_config=text, topology="1x1x1").devices[0]
    except (OSError, NotImplementedError) as error:
        parser.error(f"{error}. It needs the card's description, and pip install '.[cuda12]'")


@contextmanager
def using_a_cache() -> Iterator[None]:
    """The command line always has one, and with it a kernel goes through its stored trace."""
    # What was compiled for the card is stored too, but only a card can load it.
    warnings.filterwarnings("ignore", ".*PjRtCompiler must be constructed with a Client")
    with TemporaryDirectory() as folder:
        if not jax.config.jax_compilation_cache_dir:
            jax.config.update("jax_compilation_cache_dir", folder)
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("target", type=Path, help="XLA's description of the card")
    parser.add_argument("files", nargs="*", type=Path, help="tidy quotes, fitted as one panel")
    parser.add_argument("--chains", type=int, default=10_000, help="to generate; 0 for none")
    parser.add_argument("--models", nargs="+", default=["mln3", "best"], help="or all")
    parser.add_argument("--draws", type=int, default=0, help="count only bands, of so many draws")
    parser.add_argument("--joint", choices=["day", "history"], default=False)
    parser.add_argument("--exercise", default="european")
    given = parser.parse_args()
    card = card_of(parser, given.target)
    panels = {}
    if given.chains:
        panels["generated"] = generate(given.chains, 3).quotes
    if given.files:
        panels["files"] = pd.concat(map(pd.read_csv, given.files), ignore_index=True)
    with using_a_cache():
        for model in MODELS if given.models == ["all"] else given.models:
            options = {"preset" if model == "best" else "model": model}
            options |= {"screen": False, "exercise": given.exercise, "joint": given.joint}
            table = {
                name: column(card, quotes, options, given.draws) for name, quotes in panels.items()
            }
            say(f"\n{model} on one {card.device_kind}: COUNTED, NOT TIMED")
            show_table(["", *table], pd.DataFrame(table).itertuples())


if __name__ == "__main__":
    main()
