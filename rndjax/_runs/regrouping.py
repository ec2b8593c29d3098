"""From files in any row order to batches of whole chains, in bounded memory.

Pieces are read and their chains counted; the rows are dealt into groups of whole chains; each
group gets its forwards and rates. All of it comes before any fit, so that a fault anywhere in the
input is found while the run is still untouched. A small input is one group, and stays in memory.
"""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from rndjax._reading.notes import Notes
from rndjax._reading.options import ReadOptions
from rndjax._reading.read_quotes import QuoteReader
from rndjax._runs import chain_rows
from rndjax._runs.manifest import POSITION
from rndjax._screening.chains import KEY

GROUP_ROWS = 400_000  # about as many are in memory at any step
BATCH_CHAINS = 2048  # the most that are fitted between two commits
_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


def _summed(counts: list[pd.Series]) -> pd.Series:
    return pd.concat(counts).groupby(level=KEY).sum() if len(counts) > 1 else counts[0]


class _Buffer:
    """Rows put aside under a label: in memory while they are few, on disk after that.

    The folder is made on first need, inside `parent` or else in the temporary directory.
    """

    def __init__(self, parent: Path | None) -> None:
        self._parent = parent
        self._held: dict[str, list[pa.Table]] = defaultdict(list)
        self._rows = 0
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def put(self, label: str, rows: pa.Table) -> None:
        self._held[label].append(rows)
        self._rows += len(rows)
        if self._folder is None and self._rows > GROUP_ROWS:
            self._folder = tempfile.TemporaryDirectory(prefix="rndjax-", dir=self._parent)
        while self._folder and self._held:
            label, pieces = self._held.popitem()
            with Path(self._folder.name, label).open("ab") as file:
                for piece in pieces:
                    with pa.ipc.new_stream(file, piece.schema, options=_COMPRESSED) as stream:
                        stream.write_table(piece)

    def take(self, label: str) -> pa.Table:
        """Remove and return all that was put under the label, in that order."""
        pieces = self._held.pop(label, [])
        if self._folder:
            path = Path(self._folder.name, label)
            with pa.OSFile(str(path)) as file:
                while file.tell() < file.size():
                    pieces.append(pa.ipc.open_stream(file).read_all())
            path.unlink()
        rows = chain_rows.joined(pieces)
        self._rows -= len(rows)
        return rows

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()


class RegroupedInput:
    """The quotes of many files. Call `read`, `regroup`, `batches` and `close`, in that order.

    Attributes:
        sizes: The number of rows of each chain.
        notes: What was assumed in reading.
        schema: The columns of every batch.
    """

    sizes: pd.Series
    notes: Notes
    schema: pa.Schema

    def __init__(self, options: ReadOptions, scratch: Path | None) -> None:
        self._reader = QuoteReader(options)
        self._buffer = _Buffer(scratch)
        self.close = self._buffer.close
        self._pieces = self._groups = self.rows = 0
        self._files: set[str] = set()
        self._has_problems = False

    def read(self, source: list[str], progress: Callable[[int, int | None], None]) -> None:
        """Read every file. Unless they are small, `progress` is told the rows read so far."""
        counts: list[pd.Series] = []
        for piece in self._pieces_of(source):
            chain_of_row, chains = chain_rows.chains_of(piece)
            counts.append(pd.Series(np.bincount(chain_of_row), chains))
            if sum(map(len, counts)) > 2 * len(counts[0]):  # seldom enough to cost linear time
                counts = [_summed(counts)]
            if POSITION in piece.column_names:  # the quotes of another run
                piece = piece.rename_columns({POSITION: f"earlier_{POSITION}"})
            positions = pa.array(self.rows + np.arange(len(piece)))
            self._buffer.put(f"piece-{self._pieces}", piece.append_column(POSITION, positions))
            self.rows, self._pieces = self.rows + len(piece), self._pieces + 1
            if self.rows > GROUP_ROWS:
                progress(self.rows, None)
        if self.rows > GROUP_ROWS:
            progress(self.rows, self.rows)
        self.sizes = _summed(counts)

    def _pieces_of(self, source: list[str]) -> Iterator[pa.Table]:
        held: list[pa.Table] = []
        count = 0
        for frame in self._reader.frames(source, GROUP_ROWS):
            self._files.update(frame["source_file"].cat.categories)
            self._has_problems |= bool((frame["problem"] != "").any())
            held.append(chain_rows.from_frame(frame))
            if (count := count + len(frame)) >= GROUP_ROWS:
                yield chain_rows.joined(held)
                held, count = [], 0
        if held:
            yield chain_rows.joined(held)

    def regroup(self, home: np.ndarray | None = None, *, name_files: bool = False) -> None:
        """Sort the rows into groups of whole chains, and give each chain its forward and rate.

        Args:
            home: For each chain, the part of the run that holds it. A part's chains stay together.
            name_files: Keep the column `source_file` even if there is only one file.
        """
        if home is not None:
            self.sizes = self.sizes.iloc[np.argsort(home, kind="stable")]
        before = self.sizes.to_numpy().cumsum() - self.sizes.to_numpy()
        # A day's expiries share the rates that parity gives, so they stay in one group.
        before = (
            pd.Series(before, self.sizes.index).groupby(level=KEY[:2]).transform("min").to_numpy()
        )
        group_of_chain, found = pd.factorize(before * -(-self.rows // GROUP_ROWS) // self.rows)
        self._groups = len(found)
        idle = ["problem"] * (not self._has_problems)
        idle += ["source_file"] * (len(self._files) == 1 and not name_files)
        schemas = []
        for number in range(self._pieces):
            piece = self._buffer.take(f"piece-{number}").drop_columns(idle)
            schemas.append(piece.schema)
            chain_of_row = chain_rows.places_in(self.sizes.index, piece)
            for group, rows in chain_rows.split(piece, group_of_chain[chain_of_row]):
                self._buffer.put(f"group-{group}", rows)
        self._complete_groups(chain_rows.common_schema(schemas))

    def _complete_groups(self, schema: pa.Schema) -> None:
        schemas = []
        for label in (f"group-{group}" for group in range(self._groups)):
            rows = chain_rows.by_chain(chain_rows.conformed(self._buffer.take(label), schema))
            rows = chain_rows.from_frame(self._reader.complete(rows.to_pandas()))
            schemas.append(rows.schema)
            self._buffer.put(label, rows)
        self.notes, self.schema = self._reader.notes.filled_in(), chain_rows.common_schema(schemas)

    def batches(self) -> Iterator[pa.Table]:
        """The rows of at most `BATCH_CHAINS` whole chains at a time."""
        for group in range(self._groups):
            rows = chain_rows.conformed(self._buffer.take(f"group-{group}"), self.schema)
            place = chain_rows.places_in(self.sizes.index, rows)
            place, count = place - place.min(), np.ptp(place) + 1
            for _, batch in chain_rows.split(rows, place * -(-count // BATCH_CHAINS) // count):
                yield batch
