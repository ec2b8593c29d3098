"""`rndjax model-free`: moments straight from a run's quotes, beside the fitted ones."""

from rndjax._cli.saved_run import Chosen, give_table, open_run


def model_free(run: str, /, *, out: str | None = None, chosen: Chosen | None = None) -> None:
    """Write Cboe's variance and the log return's moments from the quotes, beside the fitted ones.

    Args:
        run: A folder written by rndjax fit --out.
        out: The CSV or Parquet file to write; else CSV on standard output.
    """
    give_table(open_run(run, out, chosen).model_free(), out)
