"""Rows put aside under a label: in memory while they are few, on disk after that."""

import tempfile
from collections import defaultdict
from pathlib import Path

import pyarrow as pa

from rndjax._runs.rows import joined

_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


class Shelf:
    """Its folder is made on first need, inside `parent` or else where the system keeps such."""

    def __init__(self, most_rows: int, parent: Path | None) -> None:
        self._most_rows, self._parent = most_rows, parent
        self._held: dict[str, list[pa.Table]] = defaultdict(list)
        self._rows = 0
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def put(self, label: str, rows: pa.Table) -> None:
        self._held[label].append(rows)
        self._rows += len(rows)
        if self._folder is None and self._rows > self._most_rows:
            self._folder = tempfile.TemporaryDirectory(prefix="rndjax-", dir=self._parent)
        while self._folder and self._held:
            label, pieces = self._held.popitem()
            with Path(self._folder.name, label).open("ab") as file:
                for piece in pieces:
                    with pa.ipc.new_stream(file, piece.schema, options=_COMPRESSED) as stream:
                        stream.write_table(piece)

    def take(self, label: str) -> pa.Table:
        """All that was put under the label, in that order. It leaves the shelf."""
        pieces = self._held.pop(label, [])
        if self._folder:
            path = Path(self._folder.name, label)
            with pa.OSFile(str(path)) as file:
                while file.tell() < file.size():
                    pieces.append(pa.ipc.open_stream(file).read_all())
            path.unlink()
        rows = joined(pieces)
        self._rows -= len(rows)
        return rows

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()
