"""From files in any row order to batches of whole chains, in bounded memory.

Pieces are read and their chains counted; the rows are dealt into groups of whole chains; each
group gets its forwards and rates. All of it comes before any fit, so that a fault anywhere in the
input is found while the run is still untouched. A small input is one group, and stays in memory.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rndjax._reading.notes import Notes
from rndjax._reading.options import ReadOptions
from rndjax._reading.read_quotes import QuoteReader
from rndjax._runs.manifest import POSITION
from rndjax._runs.rows import (
    by_chain,
    chains_of,
    common_schema,
    conformed,
    from_frame,
    joined,
    places_in,
    split,
)
from rndjax._runs.shelf import Shelf
from rndjax._screening.chains import KEY

GROUP_ROWS = 400_000  # about as many are in memory at any step
BATCH_CHAINS = 2048  # the most that are fitted between two commits


def _summed(counts: list[pd.Series]) -> pd.Series:
    return pd.concat(counts).groupby(level=KEY).sum() if len(counts) > 1 else counts[0]


class Intake:
    """Call `read`, `regroup` and `batches`, in that order.

    Attributes:
        sizes: The number of rows of each chain.
        notes: What was assumed in reading.
        schema: The columns of every batch.
    """

    sizes: pd.Series
    notes: Notes
    schema: pa.Schema

    def __init__(self, options: ReadOptions, shelf: Shelf) -> None:
        self._reader = QuoteReader(options)
        self._shelf = shelf
        self._pieces = self._groups = self.rows = 0
        self._files: set[str] = set()
        self._has_problems = False

    def read(self, source: Any, progress: Callable[[int], None]) -> None:
        """`progress` hears of the rows read so far, unless the input is small."""
        counts: list[pd.Series] = []
        for piece in self._pieces_of(source):
            chain_of_row, chains = chains_of(piece)
            counts.append(pd.Series(np.bincount(chain_of_row), chains))
            if sum(map(len, counts)) > 2 * len(counts[0]):  # seldom enough to cost linear time
                counts = [_summed(counts)]
            if POSITION in piece.column_names:  # the quotes of another run
                piece = piece.rename_columns({POSITION: f"earlier_{POSITION}"})
            positions = pa.array(self.rows + np.arange(len(piece)))
            self._shelf.put(f"piece-{self._pieces}", piece.append_column(POSITION, positions))
            self.rows, self._pieces = self.rows + len(piece), self._pieces + 1
            if self.rows > GROUP_ROWS:
                progress(self.rows)
        self.sizes = _summed(counts)

    def _pieces_of(self, source: Any) -> Iterator[pa.Table]:
        held: list[pa.Table] = []
        count = 0
        for frame in self._reader.frames(source, GROUP_ROWS):
            self._files.update(frame["source_file"].cat.categories)
            self._has_problems |= bool((frame["problem"] != "").any())
            held.append(from_frame(frame))
            if (count := count + len(frame)) >= GROUP_ROWS:
                yield joined(held)
                held, count = [], 0
        if held:
            yield joined(held)

    def regroup(self, home: np.ndarray | None = None, *, name_files: bool = False) -> None:
        """Chains with one `home` stay together. Rows name their file if there are several."""
        if home is not None:
            self.sizes = self.sizes.iloc[np.argsort(home, kind="stable")]
        before = self.sizes.to_numpy().cumsum() - self.sizes.to_numpy()
        group_of_chain, found = pd.factorize(before * -(-self.rows // GROUP_ROWS) // self.rows)
        self._groups = len(found)
        idle = ["problem"] * (not self._has_problems)
        idle += ["source_file"] * (len(self._files) == 1 and not name_files)
        schemas = []
        for number in range(self._pieces):
            piece = self._shelf.take(f"piece-{number}").drop_columns(idle)
            schemas.append(piece.schema)
            for group, rows in split(piece, group_of_chain[places_in(self.sizes.index, piece)]):
                self._shelf.put(f"group-{group}", rows)
        self._complete_groups(common_schema(schemas))

    def _complete_groups(self, schema: pa.Schema) -> None:
        schemas = []
        for label in (f"group-{group}" for group in range(self._groups)):
            rows = by_chain(conformed(self._shelf.take(label), schema))
            rows = from_frame(self._reader.complete(rows.to_pandas()))
            schemas.append(rows.schema)
            self._shelf.put(label, rows)
        self.notes, self.schema = self._reader.notes.filled_in(), common_schema(schemas)

    def batches(self) -> Iterator[pa.Table]:
        for group in range(self._groups):
            rows = conformed(self._shelf.take(f"group-{group}"), self.schema)
            place = places_in(self.sizes.index, rows)
            place, count = place - place.min(), np.ptp(place) + 1
            for _, batch in split(rows, place * -(-count // BATCH_CHAINS) // count):
                yield batch
