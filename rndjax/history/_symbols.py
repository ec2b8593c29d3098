"""Delivery months as exchanges, vendors and spreadsheets write them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rndjax._reading.symbols import MONTH_CODES
from rndjax._tables.dates import MONTHS, readings

# Months from a close to its delivery month. Rate futures trade on for a quarter past theirs.
_SOONEST, _FURTHEST = -3, 15 * 12
_ROOT = r"(?P<root>[A-Z0-9]{0,5}?)[ _-]?"
_CODE = rf"(?P<month>[{MONTH_CODES}])"
_NAME = r"(?P<month>[^\W\d_]{3,10})"
_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})[-/._ M]?(?P<month>\d\d?)",  # 1980-11, 198011
        r"(?P<month>\d\d?)[-/. ](?P<year>\d{4})",  # 11/1980
        rf"(?:(?P<root>[A-Z0-9]+)[ _-])?{_NAME}[-/.,' _]*(?P<year>\d\d|\d{{4}})",  # Nov-80
        rf"(?P<year>\d{{4}})[-/ _]?{_NAME}",  # 1980 Nov
        rf"{_ROOT}{_CODE}[ _-]?(?P<year>\d|\d\d|\d{{4}})",  # ZSX80, ZSX0, SX1980
        rf"{_ROOT}(?P<year>\d\d|\d{{4}}){_CODE}",  # ZS1980X
        r"(?P<root>[A-Z]+)(?P<year>\d\d?)(?P<month>\d\d)",  # SR505, M2105 in China
        r"(?P<root>[A-Z][A-Z ]*)[ _-](?P<year>\d{4})[-_]?(?P<month>\d\d)",  # soybeans_1980-11
    )
]
_VENDOR_MARKS = re.compile(r"^(?:[/@]|[A-Z]+[:/](?=[A-Z]))|(?<=\d)(?:\.[A-Z]{2,5}| COMDTY| INDEX)$")


class Reading(NamedTuple):
    root: str
    year: str
    """One, two or four digits."""
    month: int


def symbol_readings(label: str) -> Iterator[Reading]:
    """Whatever a label could mean, likeliest first. `CF2001` is corn in 2001, or cotton in 2020."""
    text = _VENDOR_MARKS.sub("", " ".join(label.upper().split()))
    for pattern in _PATTERNS:
        if found := pattern.fullmatch(text):
            month = _month(found["month"])
            if 1 <= month <= 12:
                root = found.groupdict().get("root") or ""
                # A word keeps its case, as it must match the quotes' underlying.
                spelled = re.search(re.escape(root), label, re.I) if len(root) > 3 else None
                yield Reading(spelled[0] if spelled else root, found["year"], month)
    # A spreadsheet turns 1980-11 into its first day, whose spelling may read both ways.
    days = {day for order, day in readings(label).items() if order != "ymd"}
    days = {day for day in days if day.day == 1} or days
    if len({(day.year, day.month) for day in days}) == 1:
        yield Reading("", str(min(days).year), min(days).month)


def _month(text: str) -> int:
    if text.isdecimal():
        return int(text)
    return MONTH_CODES.find(text) + 1 if len(text) == 1 else MONTHS.get(text.lower(), 0)


def resolve(label: str, traded: np.ndarray) -> tuple[str, np.ndarray] | None:
    """The root, and the delivery month for closes in the `traded` months; None if nothing fits.

    A year of one or two digits is the first with that ending in which the contract could trade,
    close by close: `ZSX0` may stand for 1980, 1990 and 2000 in one file.
    """
    for root, year, month in symbol_readings(label):
        delivery = np.full(len(traded), int(year) * 12 + month - 1)
        if len(year) < 4:
            earliest = traded + _SOONEST
            delivery = earliest + (delivery - earliest) % (12 * 10 ** len(year))
        if ((delivery - traded >= _SOONEST) & (delivery - traded <= _FURTHEST)).all():
            return root, delivery
    return None


def labels_in(name: str) -> list[str]:
    """The parts of a file's or a sheet's name that could be a contract, whole names first."""
    words = re.split(r"[-_ ]+", name)
    symbols = [word for word in words if re.search(r"\d", word) and re.search("[A-Za-z]", word)]
    # Not the year and month of a full date, which is that of the download.
    months = re.findall(r"(?<![\d])(?<!\d[-_])\d{4}[-_]?\d\d(?![-_]?\d)", name)
    whole = [] if readings(name) else [name]
    return [*whole, *symbols, *months]
