"""Compile the kernels of every family's search for a GPU, as for a user, but without the card.

    python benchmarks/gpu_kernels.py TARGET

It prints the launches in a step, and the loops in it that wait for the host. The other kernels
depend on their data: `gpu_counts.py --models all` compiles those.
"""

import argparse
from pathlib import Path

from gpu_counts import MEMORY, as_on, card_of, compile_as_for_users, using_a_cache
from hlo_counts import Program

from rndjax._cli.console import say
from rndjax._estimate.least_squares import accelerator_kernels as kernels
from rndjax._estimate.registry import MODELS
from rndjax._fit.specification import Specification
from rndjax._runtime.devices import accelerator_shape

VARIANTS = [
    {"model": "black", "exercise": "american"},
    {"model": "mln2", "exercise": "american", "mean": "penalty"},
    {"model": "black", "solver": "projected-gradient"},
]


def kernels_of(options: dict[str, str]) -> list[tuple]:
    plan, shape = Specification(**options).estimator.plan, accelerator_shape(MEMORY)
    found = []
    for problem, solver, dtype in plan.kernels():
        tile = kernels.Tile(shape.tile, kernels.SLOT, shape.widest // kernels.SLOT, dtype)
        starts = plan.start_count(problem)
        found += [
            (kernels.one_step_kernel, problem, solver, tile),
            (kernels.loading_kernel, problem, solver, tile, starts, shape),
            (kernels.storing_kernel, problem, solver, tile, starts, shape.chains),
            (kernels.joining_kernel, problem, starts, shape.chains),
            (kernels.leading_kernel, problem, starts, shape.chains),
            (kernels.queueing_kernel, problem, starts, shape.chains),
        ]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("target", type=Path, help="XLA's description of the card")
    card, done = card_of(parser, parser.parse_args().target), set()
    with using_a_cache(), as_on(card):
        searched = [{"model": name} for name in MODELS if not name.startswith("smooth")]
        for options in [*searched, *VARIANTS]:
            say(*options.values())
            for kernel in kernels_of(options):
                if kernel in done:
                    continue
                done.add(kernel)
                for_card = compile_as_for_users(card, False, *kernel)
                if kernel[0] is kernels.one_step_kernel:
                    program, precision = Program(for_card.as_text()), kernel[-1].dtype.__name__
                    say(
                        f"  {precision}: {program.once['launches']} launches in a step,",
                        f"{len(program.each_turn)} loops that wait,",
                        f"{for_card.memory_analysis().temp_size_in_bytes / 1e9:.2f} GB",
                    )
    say(f"All {len(done)} kernels compiled for one {card.device_kind}.")


if __name__ == "__main__":
    main()
