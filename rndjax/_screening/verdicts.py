"""The statuses, flags and drop reasons of screening, and the record of who got which."""

from copy import copy

import numpy as np
import pandas as pd

from rndjax._tables.distinct import text_column

RATE_RANGE = -0.1, 1.0  # beyond it, a rate is most likely a percentage
STATUSES = {
    "no_date": "the date is missing or unreadable",
    "no_expiry": "the expiry is missing or unreadable",
    "expired": "the expiry is on or before the date",
    "near_expiry": "fewer days to expiry than were asked for",
    "too_many_quotes": "more quotes than any one chain has",
    "no_prices": "no quote of the chain has a usable price",
    "no_forward": "the forward is missing or not positive",
    "forwards_disagree": "forwards differ by over 0.5% within the chain",
    "no_rate": "the rate is missing",
    "implausible_rate": "the rate looks like a percentage",
    "unit_mismatch": "strikes, prices and forward are not in one unit",
}
FLAGS = (
    "forward_from_spot",
    "forward_contradicts_parity",
    "rates_disagree",
    "conflicting_duplicates",
    "many_dropped",
)
# What the reader found wrong with a row; it says so in the frame's `problem` column.
PROBLEMS = {
    "unreadable": "a cell could not be read",
    "ragged_row": "the cells do not line up with the header",
    "cabinet": "a cabinet trade, worth less than a tick",
}
DROPS = {
    "no_type": "neither a call nor a put",
    "no_strike": "the strike is missing or not positive",
    "no_price": "the price is missing or not positive",
    "zero_bid": "nobody bids",
    "crossed": "the bid is above the ask",
    "duplicate": "a copy of a quote that is kept",
    "conflicting_duplicate": "the same option has another price too",
    "below_intrinsic": "below the discounted intrinsic value",
    "above_upper_bound": "above the forward (call) or the strike (put)",
    "not_monotone": "moves the wrong way with the strike, or too fast",
    "not_convex": "breaks convexity in the strike",
    "minimum_tick": "in a wing's run of minimum ticks",
    "untraded": "no volume and no open interest",
    "in_the_money": "in the money",
    "outside_moneyness": "outside the range of moneyness",
}
MEANINGS = PROBLEMS | DROPS | STATUSES
REASONS = ("", *MEANINGS)
_REASON_TYPE = pd.CategoricalDtype(REASONS)


class Verdicts:
    """The first cause found is the one that a row or a chain keeps."""

    def __init__(self, chain_of_row: np.ndarray, n_chains: int) -> None:
        self.chain_of_row = chain_of_row
        self.reason = np.zeros(len(chain_of_row), np.int8)
        self.status = np.zeros(n_chains, np.int8)
        self.flags = np.zeros(n_chains, np.intp)

    def of_chains(self, chains: slice) -> "Verdicts":
        """A view that numbers these chains from 0."""
        view = copy(self)
        view.status, view.flags = self.status[chains], self.flags[chains]
        return view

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
        sets, codes = pd.factorize(self.flags * self.ok)[::-1]
        texts = [" ".join(f for bit, f in enumerate(FLAGS) if held >> bit & 1) for held in sets]
        statuses = ["ok", *REASONS[1:]]
        return {"status": text_column(statuses, self.status), "flags": text_column(texts, codes)}
