"""`rndjax fit`: every chain in the files, to a table or a run."""

from __future__ import annotations

import gc
import sys
from collections import Counter
from contextlib import ExitStack, closing
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Annotated

from cyclopts import Group, Parameter

from rndjax._cli.cache_folder import use_compilation_cache
from rndjax._cli.console import progress_bar, say
from rndjax._cli.fitting import Fitting
from rndjax._cli.reading import Reading, show_notes
from rndjax._errors import InputError
from rndjax._statuses import STATUSES

if TYPE_CHECKING:
    import pandas as pd

    from rndjax._runs.archive import Archive
    from rndjax._runs.regrouping import RegroupedInput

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
        out: NAME.csv or NAME.parquet for the table, or a folder for the whole run. On a run that
            is there, only new and changed chains are fitted, and the others are kept.
        device: cpu, gpu, gpu:1 or several with commas between. Otherwise the best there is.
        workers: Fit on this many local Dask workers.
        scheduler: Fit on the Dask cluster at this address, such as tcp://HOST:8786.
    """
    _import_engine()
    from rndjax._analysis.summary import summarise
    from rndjax._cli.destination import check_folder, check_table
    from rndjax._fit.functions import fit_panel
    from rndjax._fit.specification import completed
    from rndjax._runs.archive import open_archive
    from rndjax._runs.batches import Batches
    from rndjax._runtime.devices import find_devices
    from rndjax._tables.write import TABLE_SUFFIXES, local_path, write_table

    reading, fitting = reading or Reading(), fitting or Fitting()
    run, inputs = (
        None,
        [*files, reading.rate, reading.forward, reading.expiry, fitting.history, fitting.dividends],
    )
    if out is not None:
        if local_path(out).suffix.lower() in TABLE_SUFFIXES and not local_path(out).is_dir():
            check_table(out, inputs)
        else:
            run = check_folder(out, inputs)
    specification = fitting.specification(reading)
    use_compilation_cache()
    if scheduler is None:
        find_devices(device)
    with ExitStack() as stack:
        archive, client, side_by_side = None, None, 2
        if run:
            archive = stack.enter_context(open_archive(run, specification.to_json(), completed))
        if workers is not None or scheduler is not None:
            from rndjax._cli.cluster import cluster

            client = stack.enter_context(cluster(workers, scheduler))
            threads = sum(client.nthreads().values())
            side_by_side = min(2 + threads // _THREADS_PER_BATCH, _MOST_BATCHES)
        fit_frame = partial(fit_panel, specification=specification, device=device, executor=client)
        quotes = _read(files, reading, archive, stack)
        with progress_bar("fitting") as advance:
            batches = Batches(fit_frame, archive, advance, side_by_side)
            table = batches.fit(quotes)
        _refuse_if_none_fitted(table)
        if out and not run:
            write_table(table, out)
    say()
    say(summarise(table, specification.to_json()))
    if archive:
        _show_changes(str(run), len(table), batches.counts, archive.kept)
    else:
        say(f"\nwrote {out}" if out else "\nnothing was saved: give --out NAME.csv or --out FOLDER")


def _import_engine() -> None:
    """Imports make many objects and no garbage, so collecting among them only delays the start."""
    if "jax" not in sys.modules:
        gc.disable()
        try:
            import_module("rndjax._fit.functions")
            gc.freeze()
        finally:
            gc.enable()


def _read(
    files: list[str], reading: Reading, archive: Archive | None, stack: ExitStack
) -> RegroupedInput:
    import pandas as pd

    from rndjax._reading.options import ReadOptions
    from rndjax._runs.regrouping import RegroupedInput

    options, scratch = ReadOptions(**reading.keywords()), archive.scratch if archive else None
    quotes = stack.enter_context(closing(RegroupedInput(options, scratch)))
    with progress_bar("reading quotes") as advance:
        quotes.read(files, advance)
        archive.admit(quotes) if archive else quotes.regroup()
    show_notes(quotes.notes.attach(pd.DataFrame()))
    return quotes


def _refuse_if_none_fitted(table: pd.DataFrame) -> None:
    counts = table["status"].value_counts()
    if "ok" not in counts:
        causes = (f"{n:,} {status} ({STATUSES[str(status)]})" for status, n in counts.items())
        raise InputError(f"no chain could be fitted, so nothing was written: {'; '.join(causes)}")


def _show_changes(run: str, chains: int, counts: Counter[str], kept: int) -> None:
    from rndjax._reading.notes import counted

    changed, unchanged = counts["changed"], counts["unchanged"]
    say(
        f"\n{run} holds {counted(chains + kept, 'chain')}: {chains - changed - unchanged:,} new, "
        f"{changed:,} changed and refitted, {unchanged:,} unchanged"
        + (f", {kept:,} kept from earlier input" if kept else "")
    )
    if counts["shrunk"]:
        say(
            f"caution: {counted(counts['shrunk'], 'chain')} now with fewer quotes than before: "
            "a chain is replaced whole, so give all its quotes, not only the corrected ones"
        )
