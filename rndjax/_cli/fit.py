"""`rndjax fit`: every chain in the files, to a table or a run."""

from __future__ import annotations

import gc
import sys
from collections import Counter
from contextlib import ExitStack, closing
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Group, Parameter

from rndjax._cli.cache import use_compilation_cache
from rndjax._cli.console import progress_bar, say
from rndjax._cli.fitting import Fitting
from rndjax._cli.reading import Reading, show_notes
from rndjax._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from rndjax._runs.archive import Archive
    from rndjax._runs.intake import Intake

_HARDWARE = Parameter(group=Group("Hardware", sort_key=5))
_THREADS_PER_BATCH = 8  # about as many as the chunks of one batch keep busy
_MOST_BATCHES = 8


def fit(
    files: Annotated[list[str], Parameter(negative="")],
    /,
    *,
    out: str | None = None,
    fitting: Fitting | None = None,
    reading: Reading | None = None,
    device: Annotated[str | None, _HARDWARE] = None,
    workers: Annotated[int | None, _HARDWARE] = None,
    scheduler: Annotated[str | None, _HARDWARE] = None,
) -> None:
    """Fit a distribution to every chain of option quotes.

    Args:
        files: Text files, workbooks, Parquet files or folders, of any size and in any row order.
        out: NAME.csv for the table, or a folder for the whole run. On a run that is there, only
            new and changed chains are fitted, and the others are kept.
        device: cpu, gpu, gpu:1 or several with commas between. Otherwise the best there is.
        workers: Fit on this many local Dask workers.
        scheduler: Fit on the Dask cluster at this address, such as tcp://HOST:8786.
    """
    _import_engine()
    from rndjax._cli.destination import check_destination, is_csv, naming_a_full_disk
    from rndjax._engine.devices import find_devices
    from rndjax._results.summary import summarise
    from rndjax._runs.batches import Batches
    from rndjax._tables.write import write_csv

    reading, fitting = reading or Reading(), fitting or Fitting()
    if out is not None:
        beside = reading.rate, reading.forward, reading.expiry, fitting.history
        check_destination(out, [*files, *filter(None, beside)])
    recipe, run = fitting.recipe(reading), None if out is None or is_csv(out) else out
    use_compilation_cache()
    if scheduler is None:
        find_devices(device)
    with naming_a_full_disk(run), ExitStack() as stack:
        archive, client, side_by_side = None, None, 2
        if run:
            from rndjax._runs.archive import open_archive

            archive = stack.enter_context(open_archive(run, recipe.to_json()))
        if workers is not None or scheduler is not None:
            from rndjax._cli.cluster import cluster

            client = stack.enter_context(cluster(workers, scheduler))
            threads = sum(client.nthreads().values())
            side_by_side = min(2 + threads // _THREADS_PER_BATCH, _MOST_BATCHES)
        intake = _read(files, reading, archive, stack)
        with progress_bar("fitting") as advance:
            batches = Batches(recipe, archive, advance, device, client, side_by_side)
            table = batches.fit(intake)
        _refuse_if_none_fitted(table)
        if out and not run:
            write_csv(table, Path(out).expanduser())
    say()
    say(summarise(table, recipe.to_json()))
    if archive:
        _show_changes(str(run), len(table), batches.counts, archive.kept)
    else:
        say(f"\nwrote {out}" if out else "\nnothing was saved: give --out NAME.csv or --out FOLDER")


def _import_engine() -> None:
    """Imports make many objects and no garbage, so collecting among them only delays the start."""
    if "jax" not in sys.modules:
        gc.disable()
        try:
            import_module("rndjax._runs.batches")
            gc.freeze()
        finally:
            gc.enable()


def _read(files: list[str], reading: Reading, archive: Archive | None, stack: ExitStack) -> Intake:
    import pandas as pd

    from rndjax._reading.options import ReadOptions
    from rndjax._runs import intake as taking
    from rndjax._runs.shelf import Shelf

    scratch = archive.scratch if archive else None
    shelf = stack.enter_context(closing(Shelf(taking.GROUP_ROWS, scratch)))
    intake = taking.Intake(ReadOptions(**reading.keywords()), shelf)
    with progress_bar("reading quotes") as advance:
        intake.read(files, lambda rows: advance(rows, None))  # type: ignore[arg-type]
        archive.admit(intake) if archive else intake.regroup()
        if intake.rows > taking.GROUP_ROWS:
            advance(intake.rows, intake.rows)
    show_notes(intake.notes.attach(pd.DataFrame()))
    return intake


def _refuse_if_none_fitted(table: pd.DataFrame) -> None:
    from rndjax._statuses import STATUSES

    counts = table["status"].value_counts()
    if "ok" not in counts:
        causes = (f"{n:,} {status} ({STATUSES.get(status)})" for status, n in counts.items())
        raise InputError(f"no chain could be fitted, so nothing was written: {'; '.join(causes)}")


def _show_changes(run: str, chains: int, counts: Counter[str], kept: int) -> None:
    from rndjax._reading.notes import counted

    changed, unchanged = counts["changed"], counts["unchanged"]
    say(
        f"\n{run} holds {counted(chains + kept, 'chain')}: {chains - changed - unchanged:,} new, "
        f"{changed:,} changed and refitted, {unchanged:,} unchanged"
        + f", {kept:,} kept from earlier input"
        * bool(kept)
    )
    if counts["shrunk"]:
        say(
            f"caution: {counted(counts['shrunk'], 'chain')} now with fewer quotes than before: "
            "a chain is replaced whole, so give all its quotes, not only the corrected ones"
        )
