"""Which underlying each row that was read belongs to."""

import unicodedata
import warnings

import pandas as pd

from rndjax._errors import InputError
from rndjax._tables.table import plain_name
from rndjax.history._prices import UNNAMED
from rndjax.history._problems import HistoryWarning


def named(rows: pd.DataFrame, wanted: str | None) -> pd.DataFrame:
    """Settle each row's underlying: its column, else the user's word, else its symbol's root."""
    stated = rows["underlying"] != ""
    names = _one_spelling(rows["underlying"].where(stated, rows["root"]))
    _refuse_unnamed_clashes(rows[names == ""])
    if wanted is None:
        return rows.assign(underlying=names.mask(names == "", UNNAMED))
    if (names == wanted).any():
        return rows[(names == wanted) | (names == "")].assign(underlying=wanted)
    held = sorted(set(names) - {""})
    if stated.any() or len(held) > 1:
        raise InputError(f"there are no {wanted!r} futures: choose from {', '.join(held)}")
    return rows.assign(underlying=wanted)


def _one_spelling(names: pd.Series) -> pd.Series:
    """A stray "Corn" among "corn" would otherwise tear a day out of its contract."""
    commonest: dict[str, str] = {}
    spelling = {
        name: commonest.setdefault(plain_name(unicodedata.normalize("NFKC", name)) or name, name)
        for name in names.value_counts().index
    }
    if merged := [f"{name!r} as {usual!r}" for name, usual in spelling.items() if name != usual]:
        warnings.warn(f"read the underlying {', '.join(merged)}", HistoryWarning, stacklevel=4)
    return names.map(spelling)


def _refuse_unnamed_clashes(rows: pd.DataFrame) -> None:
    """Files that name no underlying are taken for one, unless their closes mostly disagree."""
    days = rows.dropna(subset="close").groupby(["contract", "date"])
    shared = days["file"].transform("nunique") > 1
    clash = shared & (days["close"].transform("nunique") > 1)
    if clash.sum() > shared.sum() / 2:
        files = rows.loc[clash.index[clash], "file"].unique()
        raise InputError(
            f"{files[0]} and {files[1]} give different closes for the same contracts, and name no "
            "underlying: add that column, or read them one at a time"
        )
