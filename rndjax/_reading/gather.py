"""From many tables to tidy rows: options are kept, futures set apart, anything else named."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rndjax._errors import InputError
from rndjax._reading.expiries import Expiries
from rndjax._reading.extract import Extractor
from rndjax._reading.futures import futures_of
from rndjax._reading.layout import find_sides, wanted_columns
from rndjax._reading.notes import Notes, counted, listed
from rndjax._reading.options import ReadOptions
from rndjax._reading.rows import NotOptions, split_rows
from rndjax._reading.vocabulary import is_known
from rndjax._tables.distinct import text_column
from rndjax._tables.frames import is_frame
from rndjax._tables.read import each_source, read_tables
from rndjax._tables.table import Spelling, Table, Undecided, plain_name


class _Empty(NotOptions):
    """A day without quotes does not stop the other files."""


class Gatherer:
    """Collects `notes` and `futures` as it yields the options of each table."""

    def __init__(self, options: ReadOptions) -> None:
        self.options, self.notes = options, Notes()
        self.futures: list[pd.DataFrame] = []
        self._wanted = wanted_columns(options)
        self._extractor = Extractor(options, Expiries(options), self.notes)
        self._spellings: dict[tuple[str, ...], Spelling] = {}
        self._names: set[str] = set()

    def frames(self, source: Any, piece_rows: int | None = None) -> Iterator[pd.DataFrame]:
        sources = each_source(source)
        explicit = {str(Path(part).expanduser()) for part in sources if not is_frame(part)}
        names = {
            plain_name(word) for pair in self._wanted for word in pair if isinstance(word, str)
        }
        keywords = "sheet", "encoding", "delimiter", "decimal", "date_order"
        tables = read_tables(
            sources,
            known=lambda name: is_known(name) or plain_name(name) in names,
            piece_rows=piece_rows,
            **{keyword: getattr(self.options, keyword) for keyword in keywords},
        )
        found, refusals = False, []
        waiting: list[Table] = []
        for table in tables:
            try:
                frame = self._options_of(table)
            except Undecided:
                if piece_rows and sum(map(len, waiting)) > piece_rows:
                    raise
                waiting.append(table)  # a later file with the same header may settle it
            except NotOptions as refusal:
                if table.name in explicit and not isinstance(refusal, _Empty):
                    raise
                refusals.append(refusal)
                self.notes.caution(f"passed over: {refusal}")
            else:
                if frame is not None:
                    found = True
                    yield frame
        for table in waiting:
            if like := self._spellings.get(tuple(table.header)):
                table.spelling.date_order = table.spelling.date_order or like.date_order
                table.spelling.decimal = table.spelling.decimal or like.decimal
            if (frame := self._options_of(table)) is not None:
                found = True
                yield frame
        if refusals and not found:
            raise refusals[0]
        if not found:
            raise InputError(
                "there are futures but no options, for no row has a strike: name its column "
                "(--columns strike=NAME), or give this file as forward (--forward) beside options"
            )

    def _options_of(self, table: Table) -> pd.DataFrame | None:
        table = replace(table, complaints=[], unreadable={})
        sides = find_sides(table, self._wanted)
        rows, futures = split_rows(table, sides)
        if not len(rows) and not len(futures):
            if "strike" in sides[0].columns and len(table) > 2:
                where = table.cell(0, sides[0].columns["strike"])
                raise NotOptions(f"{where} is not a strike, nor is any below it: check the column")
            raise _Empty(f"{table.name} has a header but no quotes: check the download")
        frame = self._extractor.quotes(rows, sides) if len(rows) else None
        if len(futures):
            self.futures.append(futures_of(futures, sides[0], self.options, self.notes))
            self.notes.assume(f"{table.name}: futures are in {counted(len(futures), 'row')}")
        if table.spelling.date_order or tuple(table.header) not in self._spellings:
            self._spellings[tuple(table.header)] = table.spelling
        if frame is None:
            return None
        everywhere = np.zeros(len(frame), np.int8)
        if isinstance(name := self.options.underlying, str):
            frame["underlying"] = self._named(frame["underlying"], name, everywhere)
        frame["source_file"] = pd.Categorical.from_codes(everywhere, [table.name])
        return frame

    def _named(self, own: pd.Series, name: str, everywhere: np.ndarray) -> object:
        self._names.update(filter(None, own.unique()))
        if len(self._names) > 1:
            raise InputError(
                f"underlying {name!r} cannot name all of {listed(sorted(self._names))}: leave it "
                "out, or rename them one by one (--underlying OLD=NEW,...)"
            )
        return text_column([name], everywhere)
