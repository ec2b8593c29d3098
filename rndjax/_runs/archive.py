"""A run that grows: new chains are added, changed ones replaced where they lie, others kept."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rndjax._errors import InputError
from rndjax._reading.notes import ATTRIBUTE
from rndjax._runs import chain_rows
from rndjax._runs.changes import Changes, compare
from rndjax._runs.lossless import LAYOUT
from rndjax._runs.manifest import KINDS, POSITION, Kind, damaged, kept_name
from rndjax._runs.regrouping import RegroupedInput
from rndjax._runs.storage import Writer, plain_attrs, writing
from rndjax._screening.chains import INTRADAY, KEY
from rndjax._screening.screen import Screen

SMALL_PART = 20_000  # quotes; new chains join a last part this small, so that days share a file


Settings = dict[str, Any]


@contextmanager
def open_archive(
    path: str | os.PathLike[str], settings: Settings, completed: Callable[[Settings], Settings]
) -> Iterator["Archive"]:
    """Open a run to add fits with these settings. `completed` fills in those that a run lacks."""
    with writing(path, settings) as writer:
        try:
            stored = completed(writer.manifest.settings)
        except (AttributeError, KeyError, TypeError, ValueError):
            raise damaged(writer.name, "its settings are not those of any fit") from None
        if differences := _differences(stored, settings):
            raise InputError(
                f"the run '{writer.name}' has different settings ({'; '.join(differences)}): "
                "repeat its options, or name another folder"
            )
        yield Archive(writer)


def _differences(stored: Any, wanted: Any, name: str = "") -> list[str]:
    if name == "screen":
        stored, wanted = (
            asdict(Screen()) if rules is True else rules for rules in (stored, wanted)
        )
    if stored == wanted:
        return []
    if not (isinstance(stored, dict) and isinstance(wanted, dict)):
        was, now = (json.dumps(value) for value in (stored, wanted))
        return [f"{name} {was}, not {now}" if len(was + now) < 60 else f"other {name}"]
    keys = ["kind"] if stored.get("kind") != wanted.get("kind") else stored | wanted
    return [
        difference
        for key in keys
        for difference in _differences(stored.get(key), wanted.get(key), f"{name} {key}".strip())
    ]


class Archive:
    """A run that is open for adding to.

    Opening one reads every file, so that damage is refused before anything is written.

    Attributes:
        kept: How many stored chains the input does not mention.
        scratch: A folder for temporary files, deleted when the run is closed.
    """

    def __init__(self, writer: Writer) -> None:
        self._writer, self.scratch, self.commit = writer, writer.scratch, writer.commit
        self._schemas: dict[Kind, pa.Schema] = {}
        parts = [self._index_part(number) for number in range(len(writer.manifest.parts))]
        self._stored = pd.concat(parts) if parts else None
        self._first_position = self.kept = 0

    def _index_part(self, number: int) -> pd.DataFrame:
        """Check a part. Return, for each of its chains, the part and its last row's position."""
        if not number:
            self._schemas = {kind: self._writer.part(kind, 0).schema for kind in KINDS}
            table, quotes = (chain_rows.common_schema([self._schemas[kind]]) for kind in KINDS)
            is_odd = any(LAYOUT in (each.metadata or {}) for each in self._schemas.values())
            if is_odd or any(table.field(name) not in quotes for name in KEY):
                raise self._foreign()
        self._writer.content("table", number)
        timed = [INTRADAY] * (INTRADAY in self._schemas["quotes"].names)
        rows = self._writer.part("quotes", number, [*KEY, *timed, POSITION])
        chain_of_row, chains = chain_rows.chains_of(rows)
        last = rows[POSITION].to_pandas().groupby(chain_of_row).max().to_numpy()
        return pd.DataFrame({"part": number, "last": last}, chains)

    def _foreign(self) -> InputError:
        return InputError(
            f"the run '{self._writer.name}' was saved from a frame with an index or column types "
            "of its own, which files cannot be added to: name another folder"
        )

    def admit(self, quotes: RegroupedInput) -> None:
        """Regroup the input so that each stored part is visited once, and keep its notes."""
        if self._stored is None:
            quotes.regroup()
        else:
            kept = self._stored["last"][quotes.sizes.index.get_indexer(self._stored.index) < 0]
            # The input's rows follow those of the chains that it leaves alone.
            self.kept, self._first_position = len(kept), kept.to_numpy().max(initial=-1) + 1
            part = self._parts_of(quotes.sizes.index)
            quotes.regroup(
                np.where(part < 0, len(self._writer.manifest.parts), part),
                name_files=bool(self.kept) or "source_file" in self._schemas["quotes"].names,
            )
            if (INTRADAY in quotes.schema.names) != (INTRADAY in self._schemas["quotes"].names):
                raise InputError(
                    f"the run '{self._writer.name}' has different settings (intraday): "
                    "repeat its options, or name another folder"
                )
            given = pa.schema(field.with_name(kept_name(field.name)) for field in quotes.schema)
            try:
                chain_rows.common_schema([self._schemas["quotes"], given])
            except pa.ArrowException:
                raise self._foreign() from None
        self._writer.manifest.attrs = plain_attrs({ATTRIBUTE: asdict(quotes.notes)})

    def _parts_of(self, chains: pd.Index) -> np.ndarray:
        """The part that holds each chain; -1 for a new one."""
        if self._stored is None:
            return np.full(len(chains), -1)
        found = self._stored.index.get_indexer(chains)
        return np.where(found < 0, -1, self._stored["part"].to_numpy()[found])

    def _rows_of(self, kind: Kind, chains: pd.Index) -> list[pa.Table]:
        numbers = np.unique(self._parts_of(chains))
        parts = (self._writer.part(kind, number) for number in numbers[numbers >= 0])
        return [part.filter(chain_rows.places_in(chains, part) >= 0) for part in parts]

    def changes(self, batch: pa.Table) -> Changes:
        """Compare a batch of the input with what is stored of its chains."""
        positions = pa.array(batch[POSITION].to_numpy() + self._first_position)
        batch = batch.drop_columns(POSITION).append_column(POSITION, positions)
        stored = self._rows_of("quotes", chain_rows.chains_of(batch)[1])
        return compare(chain_rows.joined(stored), batch) if stored else Changes(batch)

    def table_of(self, chains: pd.Index) -> list[pa.Table]:
        """The stored rows of the table for these chains."""
        return self._rows_of("table", chains)

    def draft(self, table: pa.Table | None, quotes: list[pa.Table]) -> None:
        """Put these chains' rows in place of those stored, at the next commit."""
        parts = self._writer.manifest.parts
        newest = len(parts) - (bool(parts) and parts[-1]["quotes"].rows < SMALL_PART)
        if table is not None:
            self._merge("table", table, newest)
        if quotes:
            self._merge("quotes", chain_rows.joined(quotes), newest)

    def _merge(self, kind: Kind, rows: pa.Table, newest: int) -> None:
        writer, schema = self._writer, self._widen(kind, rows.schema)
        chain_of_row, chains = chain_rows.chains_of(rows)
        home = self._parts_of(chains)
        for number, some in chain_rows.split(rows, np.where(home < 0, newest, home)[chain_of_row]):
            pieces = [chain_rows.conformed(some, schema)]
            if number < len(writer.manifest.parts) and kind in writer.manifest.parts[number]:
                old = writer.part(kind, number)
                pieces.append(old.filter(chain_rows.places_in(chains, old) < 0))
            writer.draft(kind, number, chain_rows.by_chain(chain_rows.joined(pieces)))

    def _widen(self, kind: Kind, wanted: pa.Schema) -> pa.Schema:
        """A new column goes into every part, since other readers expect them all alike."""
        stored = self._schemas.get(kind, wanted)
        schema = chain_rows.common_schema([stored, wanted])
        if kind in self._schemas and not schema.equals(stored):
            for number, part in enumerate(self._writer.manifest.parts):
                if kind in part:
                    rows = chain_rows.conformed(self._writer.part(kind, number), schema)
                    self._writer.draft(kind, number, rows)
        self._schemas[kind] = schema
        return schema
