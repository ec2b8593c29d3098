"""`rndjax fit`: every chain in the files, to a table or a run."""

from __future__ import annotations

from typing import Annotated

from cyclopts import Parameter

from rndjax._cli.cache import use_compilation_cache
from rndjax._cli.console import progress_bar, say
from rndjax._cli.fitting import Fitting
from rndjax._cli.reading import Reading, show_notes
from rndjax._errors import InputError


def fit(
    files: Annotated[list[str], Parameter(negative="")],
    /,
    *,
    out: str | None = None,
    fitting: Fitting | None = None,
    reading: Reading | None = None,
    device: str | None = None,
) -> None:
    """Fit a distribution to every chain of option quotes.

    Args:
        files: Text files, workbooks, Parquet files or folders.
        out: NAME.csv for the table, or a folder for the whole run.
        device: cpu, gpu, gpu:1 or several with commas between. Otherwise the best there is.
    """
    from rndjax._files.write import write_csv
    from rndjax._fitting.run import run

    reading = reading or Reading()
    recipe = (fitting or Fitting()).recipe(reading)
    use_compilation_cache()
    quotes = reading.read(files)
    show_notes(quotes)
    with progress_bar("fitting") as advance:
        results = run(quotes, recipe, device=device, progress=advance)
    say(results.summary())
    if not (results.table["status"] == "ok").any():
        raise InputError("no chain could be fitted, for the reasons above")
    if out:
        write_csv(results.table, out) if out.lower().endswith(".csv") else results.save(out)
        say(f"\nwrote {out}")
