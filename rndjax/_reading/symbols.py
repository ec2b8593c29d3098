"""What exchanges and vendors pack into a symbol."""

import datetime as dt
import re
from typing import NamedTuple

from rndjax._tables.dates import MONTHS, full_year, parse_date
from rndjax._tables.distinct import cell_text
from rndjax._tables.numbers import LONGEST_CELL

MONTH_CODES = "FGHJKMNQUVXZ"
_PARTS = {
    "root": r"(?P<root>[A-Z0-9]?[A-Z][A-Z0-9&/]{0,11}?)",
    "yymmdd": r"(?P<yymmdd>[0-9]{6})",
    "day": r"(?P<day>[0-9]{1,2}[A-Z]{3}[0-9]{2})",
    "code": rf"(?P<code>[{MONTH_CODES}])(?P<year>(?:19|20)[0-9]{{2}}|[0-9]{{1,2}})",
    "yymm": r"(?P<year>[0-9]{1,2})(?P<month>0[1-9]|1[0-2])(?P<variant>MS|W[1-5])?",
    "name": "(?P<name>{})".format("|".join(sorted(MONTHS, key=len, reverse=True)).upper()),
    "type": r"(?P<type>[CP])",
    "strike": r"(?P<strike>[0-9]{1,9}(?:\.[0-9]{1,6})?)",
}
_PATTERNS = [
    re.compile(pattern.format(**_PARTS))
    for pattern in (
        r"(?:O:)?{root} *{yymmdd}{type}(?P<thousandths>[0-9]{{8}})",  # SPXW200904C00400000
        r"\.?{root}[ _]*{yymmdd}{type}{strike}",  # .SPXW200904C400
        r"{root}(?:[-_]USD[TC]?)?-(?:{day}|{yymmdd})-{strike}-{type}",  # BTC-1JUN21-30000-C
        r"{root}{day}{type}{strike}",  # NIFTY30APR25C24500
        r"{root}(?P<year>[0-9]{{2}}){name}{strike}{type}E",  # NIFTY25APR24500CE
        r"(?P<root>[A-Z]{{1,2}}){yymm}(?:-?{type}-?{strike})?(?:\.[A-Z]+)?",  # SR505C5000.ZCE
        r"{name}[-' ]{{0,2}}(?P<year>(?:19|20)?[0-9]{{2}})",  # MAR 11
        r"/?{root}{code}(?:[ |_]?{type} ?{strike})?(?: COMDTY| INDEX)?",  # CLF18, OZCH1 C600
        r"{root}{code}[ |_]{strike} ?{type}",  # CLF18|50C
        r"{strike}[- ]?{type}",  # 19.50C
        r"{type}[- ]{strike}",
        r"(?:{root}[ _:])?(?P<year>(?:19|20)[0-9]{{2}})[-/]?(?P<month>0[1-9]|1[0-2])",  # 2011-03
        r"{code}",
    )
]
# "13 Aug 1500.00 (SPX1317H1500-E)": the letters A to L are the months of calls, M to X of puts.
_OLD_CBOE = re.compile(
    rf"[0-9]{{2}} [A-Z]{{3}} {_PARTS['strike']} \({_PARTS['root']}"
    r"(?P<year>[0-9]{2})(?P<day>[0-9]{2})(?P<letter>[A-X])[0-9.]+(?:-E)?\)"
)
_DATE_IN_WORDS = re.compile(
    r"(?<= )(?:[0-9]{{1,2}}/[0-9]{{1,2}}/[0-9]{{2,4}}|[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}"
    r"|[0-9]{{1,2}}[- ]?(?:{0})[- ]?(?:20)?[0-9]{{2}}"
    r"|(?:{0}) ?[0-9]{{1,2}}(?:,? 20| ?')[0-9]{{2}})(?= )".format(_PARTS["name"][9:-1])
)
_MONTH_IN_WORDS = re.compile(rf"(?<= ){_PARTS['name']}[-' ]{{0,2}}((?:19|20)?[0-9]{{2}})(?= )")
_TYPE_IN_WORDS = re.compile(r"(?<=[ 0-9])(?:(CALL|PUT|FUTURE)S?|([CP])E?)(?=[ 0-9])")


class Symbol(NamedTuple):
    """`year` has one digit where the symbol does. `type` is "C", "P", "F" (a future) or "".

    `variant` tells apart two series of options on one month, such as SR507 and SR507MS.
    """

    root: str = ""
    year: int | None = None
    month: int | None = None
    variant: str = ""
    expiry: dt.date | None = None
    type: str = ""
    strike: float | None = None
    series: str = ""


def parse_symbol(cell: object) -> Symbol | None:
    """The parts of an option's or a future's symbol; None if it is a plain name, or anything else.

    >>> symbol = parse_symbol("SPXW200904C00400000")
    >>> symbol.root, str(symbol.expiry), symbol.type, symbol.strike
    ('SPXW', '2020-09-04', 'C', 400.0)
    """
    text = " ".join(cell_text(cell).upper().split())
    if len(text) > LONGEST_CELL:
        return None
    for pattern in _PATTERNS:
        if match := pattern.fullmatch(text):
            try:
                return _from_match(match)
            except ValueError:
                continue  # the digits were no date
    try:
        if match := _OLD_CBOE.fullmatch(text):
            is_put, month = divmod(ord(match["letter"]) - ord("A"), 12)
            expiry = dt.date(full_year(match["year"]), month + 1, int(match["day"]))
            strike = float(match["strike"])
            return Symbol(match["root"], expiry=expiry, type="CP"[is_put], strike=strike)
        return _from_words(f" {text} ")
    except ValueError:
        return None


def _from_match(match: re.Match[str]) -> Symbol:
    part = {name: text for name, text in match.groupdict().items() if text}
    expiry = year = month = strike = None
    if digits := part.get("yymmdd"):
        expiry = dt.date(full_year(digits[:2]), int(digits[2:4]), int(digits[4:]))
    elif "day" in part:
        expiry = parse_date(part["day"])
    if "year" in part:
        year = int(part["year"]) if len(part["year"]) == 1 else full_year(part["year"])
        code = MONTH_CODES.index(part["code"]) + 1 if "code" in part else 0
        month = code or int(part.get("month", 0)) or MONTHS[part["name"].lower()]
    if "strike" in part or "thousandths" in part:
        strike = float(part["strike"]) if "strike" in part else int(part["thousandths"]) / 1000
    ends = (match.end(name) for name in ("year", "month", "name", "variant") if name in part)
    series = match.string[: max(ends, default=0)]
    root, variant, kind = (part.get(name, "") for name in ("root", "variant", "type"))
    return Symbol(root, year, month, variant, expiry, kind, strike, series)


def _from_words(text: str) -> Symbol | None:
    """A description: "SPX US 12/16/22 C4000 Index", "PY FEB11 Corn Options CALL"."""
    day = _DATE_IN_WORDS.search(text)
    when = day or _MONTH_IN_WORDS.search(text)
    rest = text[when.end() :] if when else text[text.index(" ", 1) :]
    kind = _TYPE_IN_WORDS.search(rest)
    if not when and not (kind and kind[1] == "FUTURE"):
        return None
    words = text[: when.start() if when else None].split()
    root = (
        words[0] if words and (len(words[0]) <= 4 or not when or "US" in words) else " ".join(words)
    )
    letter = (kind[1] or kind[2])[0] if kind else ""
    strikes = re.findall(r"(?<![0-9.,])[0-9]+(?:\.[0-9]+)?(?![0-9.,])", rest)
    strike = float(strikes[0]) if len(strikes) == 1 and letter in ("C", "P") else None
    if day:  # descriptions with slashes come from American terminals
        return Symbol(root, expiry=parse_date(day[0], "mdy"), type=letter, strike=strike)
    if when:
        year, month = full_year(when[2]), MONTHS[when[1].lower()]
        return Symbol(root, year, month, "", None, letter, strike, f"{root} {when[0]}".strip())
    return Symbol(root, type=letter)
