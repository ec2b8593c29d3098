"""`rndjax weekly`: the table that the Minneapolis Fed publishes, from a saved run."""

from typing import Literal

from rndjax._cli.console import progress_bar
from rndjax._cli.saved_run import Chosen, Switch, Texts, give_table, open_run, pool_of


def weekly(
    run: str,
    /,
    *,
    out: str | None = None,
    chosen: Chosen | None = None,
    days: float = 182,
    move: float = 0.2,
    extrapolate: Switch = False,
    pool: Texts = None,
    bands: bool = True,
    level: float = 0.9,
    draws: int = 200,
    noise: Literal["errors", "tick", "spread"] = "errors",
    seed: int = 0,
) -> None:
    """Write the Minneapolis Fed's table of the log return at a horizon, with bands and flags.

    Args:
        run: A folder written by rndjax fit --out.
        out: The CSV or Parquet file to write; else CSV on standard output.
        days: The horizon, in calendar days.
        move: The log return that counts as a large rise, and its negative as a large fall.
        extrapolate: Also serve dates whose expiries all lie on one side of the horizon.
        pool: Treat these roots as one underlying: SPX,SPXW. Repeat it for other underlyings.
        bands: Add the low and high end of an interval for each figure.
        level: The share of the draws within a band.
        draws: Refits of each chain for the bands.
        noise: What perturbs the quotes for the bands.
        seed: Chooses the draws.
    """
    fits = open_run(run, out, chosen)
    with progress_bar("chains") as progress:
        table = fits.weekly(
            days,
            move=move,
            extrapolate=extrapolate,
            pool=pool_of(pool),
            bands=bands,
            level=level,
            draws=draws,
            noise=noise,
            seed=seed,
            progress=progress,
        )
    give_table(table, out)
