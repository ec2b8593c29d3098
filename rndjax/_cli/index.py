"""`rndjax index`: a volatility index from a saved run."""

from rndjax._cli.saved_run import Chosen, Switch, Texts, give_table, open_run, pool_of


def index(
    run: str,
    /,
    *,
    out: str | None = None,
    chosen: Chosen | None = None,
    days: float = 30,
    extrapolate: Switch = False,
    pool: Texts = None,
) -> None:
    """Write a volatility index like the VIX, in annual percent, with its down and up halves.

    Args:
        run: A folder written by rndjax fit --out.
        out: The CSV or Parquet file to write; else CSV on standard output.
        days: The horizon, in calendar days.
        extrapolate: Also serve dates whose expiries all lie on one side of it.
        pool: Treat these roots as one underlying: SPX,SPXW. Repeat it for other underlyings.
    """
    fits = open_run(run, out, chosen)
    give_table(fits.volatility_index(days, extrapolate=extrapolate, pool=pool_of(pool)), out)
