"""Pieces of HTML. Text goes through ElementTree, which escapes it, so it stays text."""

import re
from urllib.parse import urlencode
from xml.etree.ElementTree import Element, tostring

import pandas as pd

from rndjax.plot._choice import shown

_LONGEST_NAME = 200


def tag(name: str, *children: str | Element, **attributes: str) -> Element:
    node = Element(name, {key.rstrip("_"): value for key, value in attributes.items()})
    for child in children:
        if not isinstance(child, str):
            node.append(child)
        elif len(node):
            node[-1].tail = (node[-1].tail or "") + child
        else:
            node.text = (node.text or "") + child
    return node


def html(nodes: list[Element]) -> str:
    return "\n".join(tostring(node, "unicode", "html") for node in nodes)


def name_of(underlying: str) -> str:
    cut = underlying[:_LONGEST_NAME] + "…" * (len(underlying) > _LONGEST_NAME)
    return cut or "(unnamed)"


def link(chain: pd.Series, *words: str | Element) -> Element:
    """To a chain, by its name, which stays the same when the run grows."""
    key = {"underlying": name_of(chain["underlying"])}
    key |= {name: shown(chain[name]) for name in ("date", "expiry")}
    return tag("a", *words, href=f"#{urlencode(key, errors='replace')}")


def day(date: pd.Timestamp) -> Element:
    """A date that does not break at its hyphens."""
    return tag("span", shown(date), class_="figure")


def advice(text: str) -> list[str | Element]:
    """A remedy in which no option breaks at its hyphens."""
    parts = re.split(r"(--[\w-]+)", text)
    return [tag("code", part) if at % 2 else part for at, part in enumerate(parts)]


def figure(value: float, digits: int = 4) -> str:
    """To so many significant digits, but never rounding whole units away."""
    return f"{value:,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:,.{digits}g}"


def share(value: float) -> str:
    if not 0.001 <= value <= 0.999:
        return "under 0.1%" if value < 0.5 else "over 99.9%"
    return f"{value:.0%}" if 0.095 <= value < 0.99 else f"{value:.1%}"
