"""The statuses, flags and drop reasons of screening, and the record of who got which."""

import numpy as np
import pandas as pd

from rndjax._files.distinct import text_column

STATUSES = (
    "no_date",
    "no_expiry",
    "expired",
    "near_expiry",
    "too_many_quotes",
    "no_prices",
    "no_forward",
    "forwards_disagree",
    "no_rate",
    "implausible_rate",
    "unit_mismatch",
)
FLAGS = (
    "forward_from_spot",
    "forward_contradicts_parity",
    "rates_disagree",
    "conflicting_duplicates",
    "many_dropped",
)
# What the reader found wrong with a row; it says so in the frame's `problem` column.
PROBLEMS = ("unreadable", "ragged_row", "cabinet")
DROPS = (
    "no_type",
    "no_strike",
    "no_price",
    "zero_bid",
    "crossed",
    "duplicate",
    "conflicting_duplicate",
    "below_intrinsic",
    "above_upper_bound",
    "not_monotone",
    "not_convex",
    "minimum_tick",
    "untraded",
    "in_the_money",
    "outside_moneyness",
)
REASONS = ("", *PROBLEMS, *DROPS, *STATUSES)
_REASON_TYPE = pd.CategoricalDtype(REASONS)


class Verdicts:
    """The first cause found is the one that a row or a chain keeps."""

    def __init__(self, chain_of_row: np.ndarray, n_chains: int) -> None:
        self.chain_of_row = chain_of_row
        self.reason = np.zeros(len(chain_of_row), np.int8)
        self.status = np.zeros(n_chains, np.int8)
        self.flags = np.zeros(n_chains, np.intp)

    def drop(self, rows: np.ndarray, reason: str) -> None:
        """`rows` are positions in the input, or a mask of it."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        self.reason[rows[self.reason[rows] == 0]] = REASONS.index(reason)

    def refuse(self, chains: np.ndarray, status: str) -> None:
        self.status[chains & self.ok] = REASONS.index(status)

    def flag(self, chains: np.ndarray, flag: str) -> None:
        self.flags[chains] |= 1 << FLAGS.index(flag)

    @property
    def ok(self) -> np.ndarray:
        return self.status == 0

    def reasons(self) -> pd.Categorical:
        """A sound quote in a chain that is not fitted has the chain's status as its reason."""
        codes = self.reason
        if self.status.any():
            codes = np.where(codes == 0, self.status[self.chain_of_row], codes)
        return pd.Categorical.from_codes(codes, dtype=_REASON_TYPE, validate=False)

    def chain_columns(self) -> dict[str, object]:
        sets, codes = np.unique(self.flags * self.ok, return_inverse=True)
        texts = [" ".join(f for bit, f in enumerate(FLAGS) if held >> bit & 1) for held in sets]
        statuses = ["ok", *REASONS[1:]]
        return {"status": text_column(statuses, self.status), "flags": text_column(texts, codes)}
