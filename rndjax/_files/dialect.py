"""How the lines of a text file split into cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from rndjax._errors import InputError
from rndjax._files.grid import Known, find_header, known_names

Splitter = Callable[[str], list[str]]
_DELIMITERS = "\t;|,"  # a comma is last, since it may be a decimal mark
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_PHRASE = re.compile(r'"[^"]*"|[^ \t]+(?: [^ \t]+)*')


def split_line(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def find_delimiter(lines: Sequence[str], known: Known, given: str | None) -> str:
    """The delimiter that reveals a header, else the one that splits most evenly; " " if aligned."""
    if given is not None:
        if len(delimiter := _NAMED.get(given, given)) != 1 or delimiter in '"\r\n':
            raise InputError(f"delimiter must be one character, tab or space, not {given!r}")
        return delimiter
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I):
        return declared[1]
    lines = [line for line in lines if line.strip()]
    names, evenness = {}, {}
    for delimiter in _DELIMITERS:
        rows = [split_line(line, delimiter) for line in lines if delimiter in line]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        names[delimiter] = max((known_names(row, known) for row in rows), default=0)
        evenness[delimiter] = max(widths.values(), default=0) / len(lines)
    best = max(_DELIMITERS, key=names.__getitem__)
    if names[best] >= 2 and evenness[best] > 0.2:
        lined_up_with_tabs = best == "\t" and any(
            re.search(r"\S\t\t+\S", line) and known_names(line.split("\t"), known) == names[best]
            for line in lines
        )
        return " " if lined_up_with_tabs and evenness[best] < 1 else best
    even = next((d for d in _DELIMITERS if evenness[d] > 0.6), " ")
    spaced = max(known_names(_cells(_WORD, line), known) for line in lines)
    return " " if even == "," and spaced >= 3 else even


def _cells(pattern: re.Pattern[str], line: str) -> list[str]:
    return [cell.strip('"') for cell in pattern.findall(line)]


def aligned_splitter(lines: Sequence[str], known: Known) -> Splitter:
    """Split at wide gaps, at every gap, or at fixed positions: whichever suits the most rows."""
    candidates: list[Splitter] = [
        lambda line: _cells(_PHRASE, line),
        lambda line: _cells(_WORD, line),
    ]
    header, start = find_header([_cells(_WORD, line) for line in lines], known)
    body = [line for line in lines[start:] if len(re.findall(r"(?<!\S)\S*[0-9]", line)) >= 2]
    if not body:
        return candidates[0]
    title = body[0] if header is None else lines[header]
    candidates.append(_fixed_splitter(title, body))

    def merit(split: Splitter) -> tuple[float, int]:
        names = split(title)
        rows = [row for row in map(split, body) if len(row) == len(names) > 1]
        sound = sum(not any(re.search(r"[0-9] +[-0-9.]+$", cell) for cell in row) for row in rows)
        return sound * (known_names(names, known) + 1), -len(names)

    return max(candidates, key=merit)


def _fixed_splitter(title: str, body: Sequence[str]) -> Splitter:
    """Columns are parted by gutters that nearly all rows leave blank; a footer may cross them."""
    lines = [line.expandtabs() for line in (title, *body)]
    width = max(map(len, lines))
    ink = np.array([[letter != " " for letter in line.ljust(width)] for line in lines])
    used = ink[0] | (ink[1:].sum(axis=0) > len(body) // 8)
    starts = np.flatnonzero(used & ~np.append(False, used[:-1])).tolist()
    spans = zip(starts, [*starts[1:], width], strict=True)
    # A word with nothing under it belongs to a name such as "Open Int"; one with no name above it
    # to a cell such as "Jan 4 2011".
    gutters = [
        start - 1
        for start, end in spans
        if ink[0, start:end].any()
        and not (ink[0, max(start - 2, 0)] and not ink[1:, start:end].any())
    ][1:]

    def split(line: str) -> list[str]:
        cells = [""] * (len(gutters) + 1)
        for word in re.finditer(r"\S+", line.expandtabs()):
            column = int(np.searchsorted(gutters, word.end() - 1))
            cells[column] = f"{cells[column]} {word[0]}".strip()
        return [cell.strip('"') for cell in cells]

    return split
