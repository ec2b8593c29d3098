"""Fits batch after batch, and commits each to the archive if there is one."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa

from rndjax._analysis.results import Results
from rndjax._runs.chain_rows import from_frame, joined
from rndjax._runs.changes import Changes
from rndjax._runs.regrouping import RegroupedInput
from rndjax._runtime.devices import in_order
from rndjax._screening.chains import KEY

if TYPE_CHECKING:
    from rndjax._runs.archive import Archive


@dataclass
class _Fitted:
    changes: Changes
    table: pa.Table | None = None
    quotes: list[pa.Table] = field(default_factory=list)


@dataclass
class Batches:
    """The fit of an input of any size, in batches of whole chains.

    Attributes:
        fit_frame: Fits a frame of quotes, and takes a keyword `progress`.
        side_by_side: With two batches under way, one is prepared or stored while the other's fit.
        counts: Of chains that were "unchanged", "changed" and "shrunk".
    """

    fit_frame: Callable[..., Results]
    archive: Archive | None
    progress: Callable[[int, int], None]
    side_by_side: int = 2
    counts: Counter[str] = field(default_factory=Counter)

    def fit(self, intake: RegroupedInput) -> pd.DataFrame:
        """The table of the input's chains. Nothing is committed until one of them is ok."""
        self._total, self._done = len(intake.sizes), 0
        self._lock, self._stopped = threading.Lock(), False
        archive, tables, any_ok = self.archive, [], False
        with ExitStack() as stack:
            threads = ThreadPoolExecutor(self.side_by_side, "rndjax-batch")
            stack.callback(threads.shutdown, wait=False)  # Ctrl-C must not wait for a compilation
            changes = map(archive.changes if archive else Changes, intake.batches())
            submitted = (threads.submit(self._fit, each) for each in changes)
            try:
                for fitted in in_order(submitted, self.side_by_side + 1):
                    tables.append(self._store(fitted))
                    any_ok = any_ok or "ok" in tables[-1]["status"].unique().to_pylist()
                    if archive and any_ok:
                        archive.commit()
            finally:
                self._stopped = True
        if any_ok:
            self.progress(self._total, self._total)
        return joined(tables).to_pandas().sort_values(KEY, ignore_index=True)

    def _advance(self, chains: int) -> None:
        if self._stopped:
            raise CancelledError
        with self._lock:
            self._done += chains
            self.progress(self._done, self._total)

    def _fit(self, changes: Changes) -> _Fitted:
        if not len(changes.to_fit):
            return _Fitted(changes)
        counted = 0

        def progress(done: int, _: int) -> None:
            nonlocal counted
            self._advance(done - counted)
            counted = done

        quotes = changes.to_fit.to_pandas()
        results = self.fit_frame(quotes, progress=progress)
        if counted:
            self._advance(len(results) - counted)  # those that were refused
        priced = [from_frame(results.quotes)] if self.archive else []
        return _Fitted(changes, from_frame(results.table), priced)

    def _store(self, fitted: _Fitted) -> pa.Table:
        """Gives the table of the whole batch."""
        changes, tables = fitted.changes, [] if fitted.table is None else [fitted.table]
        if self.archive:
            if changes.same is not None and len(changes.same):
                tables += self.archive.table_of(changes.same)
                self.counts.update(unchanged=len(changes.same))
                self._advance(len(changes.same))
            moved = [changes.moved] if changes.moved else []
            self.archive.draft(fitted.table, fitted.quotes + moved)
            self.counts.update(changed=changes.changed, shrunk=changes.shrunk)
        return joined(tables)
