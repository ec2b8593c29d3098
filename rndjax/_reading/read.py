"""Option files as people have them, read into one tidy frame."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from pandas.api.types import union_categoricals

from rndjax._reading.complete import Completer
from rndjax._reading.gather import Gatherer
from rndjax._reading.notes import Notes
from rndjax._reading.options import ReadOptions


def read_quotes(
    source: Any,
    *,
    date: Any = None,
    expiry: Any = None,
    forward: Any = None,
    rate: Any = None,
    spot: float | str | None = None,
    dividend_yield: float | str | None = None,
    underlying: str | Mapping[str, str] | None = None,
    type: str | None = None,
    columns: Mapping[Any, Any] | Sequence[str | None] | None = None,
    strike_scale: float | None = None,
    price_scale: float | None = None,
    premium_in_underlying: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read option quotes into a frame with one row per option, ready for `fit`.

    Each keyword supplies what the file lacks. Rows that cannot be priced stay in the frame, so
    that `fits.quotes` accounts for them. `frame.attrs["reading"]` tells which columns were used
    and what was assumed; an assumption that deserves a look is also issued as a warning.

    Args:
        source: A text file (compressed or not), workbook, Parquet file, folder, pattern such as
            "2024/*.csv", or pandas or polars frame; or a list of them.
        date: The day of the quotes.
        expiry: The day of expiry, or a mapping, file or frame from contract to expiry.
        forward: A number, a column's name, or a file or frame of futures. Without it: a forward
            column, futures among the quotes, put-call parity, then the spot price and carry.
        rate: 0.05 or "5%" (continuous), a column's name, or a FRED or Treasury download. Without
            it: a rate column, put-call parity where that is well determined, then zero.
        spot: The spot price, or its column, for chains that have no other forward.
        dividend_yield: 0.02 or "2%", continuous, for carrying the spot price forward.
        underlying: A name for the underlying, or a mapping from the file's names to new ones.
        type: "C" or "P", if all are of one kind and the file does not say which.
        columns: A mapping from role to a column's name or position (from 0; None to ignore the
            role), such as {"strike": "K", "call_bid": 2}; or the roles of the columns in order.
        strike_scale: What to divide strikes by. 10, 100 and 1,000 are found without it.
        price_scale: What to divide prices by, such as 100 for cents beside strikes in dollars.
        premium_in_underlying: Prices are in units of the underlying, as bitcoin options' are.
        date_order: "mdy", "dmy" or "ymd", for dates such as 01/02/2024 that nothing else settles.
        decimal: "." or ",", for numbers such as 1,234 that nothing else settles.
        delimiter: What separates the cells; " " for aligned text.
        encoding: Needed only if it is not UTF-8, UTF-16, UTF-32 or Windows-1252.
        sheet: The sheet of a workbook; by default, every visible one that holds options.

    Raises:
        InputError: The file cannot be read without a guess. The message names the remedy.
    """
    keywords = {name: value for name, value in locals().items() if name != "source"}
    quotes = read_silently(source, ReadOptions(**keywords))
    for caution in Notes.of(quotes).cautions:
        warnings.warn(caution, stacklevel=2)
    return quotes


def read_silently(source: Any, options: ReadOptions) -> pd.DataFrame:
    """`read_quotes` for callers that show the notes themselves."""
    gatherer, complete = Gatherer(options), Completer(options)
    frames = list(gatherer.frames(source))
    files = [frame.pop("source_file") for frame in frames]
    quotes = frames[0]
    if len(frames) > 1:
        quotes = pd.concat(frames, ignore_index=True).assign(source_file=union_categoricals(files))
    del frames
    if (quotes["problem"] == "").all():
        del quotes["problem"]
    futures = pd.concat(gatherer.futures) if gatherer.futures else None
    return complete(gatherer.notes.attach(quotes), futures)
