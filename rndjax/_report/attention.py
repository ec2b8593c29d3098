"""The chains that failed or were flagged, by cause, each cause with its remedy."""

from xml.etree.ElementTree import Element

import pandas as pd

from rndjax._reading.notes import counted
from rndjax._report.facts import troubles
from rndjax._report.markup import chain_name, figure, link, tag
from rndjax._statuses import FLAGS, STATUSES

REMEDIES = STATUSES | FLAGS
_MOST_LISTED = 200


def _entry(row: int, chain: pd.Series) -> Element:
    error = f" (RMSE {figure(chain['rmse'], 3)})" if chain["ok"] else ""
    return tag("li", link(row, chain_name(chain)), error)


def attention(facts: pd.DataFrame, held: pd.Index) -> list[Element]:
    nodes = []
    for name, rows in troubles(facts).items():
        listed = rows[rows.isin(held)][:_MOST_LISTED]
        entries = [_entry(row, facts.loc[row]) for row in listed]
        if more := len(rows) - len(listed):
            entries.append(tag("li", f"and {more:,} more, which the run’s table lists"))
        verdict = "flagged" if facts["ok"][rows[0]] else "not fitted"
        heading = tag("b", f"{counted(len(rows), 'chain')} {verdict}: {name}")
        remedy = tag("span", f" – {REMEDIES[name]}" if name in REMEDIES else "", class_="quiet")
        nodes.append(tag("details", tag("summary", heading, remedy), tag("ul", *entries)))
    return nodes or [tag("p", "None. Every chain has a fit, and no fit has a flag.")]
