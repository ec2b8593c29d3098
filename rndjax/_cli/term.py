"""`rndjax term`: the term structure of a saved run."""

from rndjax._cli.saved_run import Chosen, Switch, give_table, open_run


def term(
    run: str,
    /,
    *,
    out: str | None = None,
    chosen: Chosen | None = None,
    calendar_arbitrage: Switch = False,
    futures: bool | None = None,
) -> None:
    """Write each expiry's volatility, and the forward volatility from the expiry before it.

    Args:
        run: A folder written by rndjax fit --out.
        out: The CSV or Parquet file to write; else CSV on standard output.
        calendar_arbitrage: Instead check that no call is cheaper than that of the expiry before.
        futures: Whether each forward is a future of its own. Otherwise it is told from the quotes.
    """
    fits = open_run(run, out, chosen)
    method = fits.calendar_arbitrage if calendar_arbitrage else fits.term_structure
    give_table(method(futures=futures), out)
