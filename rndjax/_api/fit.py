"""`fit`: every chain of a panel at once."""

from collections.abc import Callable
from typing import Any

from rndjax._api.fits import Fits
from rndjax._fitting.bounds import Bounds
from rndjax._fitting.recipe import Recipe
from rndjax._fitting.run import run
from rndjax._screening.screen import Screen


def fit(
    quotes: Any,
    *,
    model: str | None = None,
    exercise: str | None = None,
    mean: str | None = None,
    weights: str | None = None,
    bounds: Bounds | None = None,
    screen: bool | Screen | None = None,
    solver: Any = None,
    starts: int | str | None = None,
    seed: int = 0,
    preset: str | None = None,
    device: Any = None,
    executor: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> Fits:
    """Fit a distribution to every chain of a tidy frame of quotes, by least squares.

    A chain that cannot be fitted keeps its row, with a status. An option left at None takes the
    preset's value, else the first one listed here.

    Args:
        quotes: A pandas or polars frame, as from `read_quotes`. It is never changed.
        model: "mln2", up to "mln6"; "black", "gamma", "beta", "uniform"; or "auto".
        exercise: "european", "american" or "tree".
        mean: "forward" (held exactly), "free" or "penalty".
        weights: "equal", "volume", "open_interest", "spread", "vega" or a column's name.
        bounds: `Bounds()`, other limits, or a paper's.
        screen: True, False or a `Screen`.
        solver: "levenberg-marquardt", "projected-gradient" or an optax optimiser.
        starts: A tuned number, your own, or "lattice" for Fan's.
        seed: Chooses the starts.
        preset: "fan2001", "melick1992" or "cheng2010": a paper's whole recipe.
        device: The best that JAX has; or "cpu", "gpu", "gpu:1", a JAX device or a list of them.
        executor: A `concurrent.futures` executor or a Dask client to fit on.
        progress: Called with the number of chains done and the total.
    """
    recipe = Recipe.of(
        preset,
        model=model,
        exercise=exercise,
        mean=mean,
        weights=weights,
        bounds=bounds,
        screen=screen,
        solver=solver,
        starts=starts,
        seed=seed,
    )
    results = run(quotes, recipe, device=device, executor=executor, progress=progress)
    return Fits(results.table, results._make_quotes, results.settings)
