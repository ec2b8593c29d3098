"""What the run says, in plain sentences."""

from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from rndjax._analysis.labelled import Labelled
from rndjax._analysis.statistics import probabilities
from rndjax._reading.notes import counted
from rndjax._report.markup import figure, link, name_of, share, tag
from rndjax.plot._choice import shown

_USUAL_DAYS = 90  # the life of the expiry that speaks for an underlying
_MOVE = 0.1
_OPEN_UNDERLYINGS, _MOST_UNDERLYINGS = 3, 40


@dataclass(frozen=True)
class Story:
    """The positions of the chains that are told of for one underlying."""

    latest: int
    change: tuple[int, ...]  # before and after the largest change of spread; empty with one date

    @property
    def chains(self) -> list[int]:
        return [self.latest, *self.change]


def _uncertainty(chains: pd.DataFrame) -> pd.Series:
    """The width of the middle 80%, for a year. Unlike the sd, an assumed tail barely moves it."""
    return (chains["p90"] - chains["p10"]) / chains["mean"] / np.sqrt(chains["tau"])


def _most_usual(chains: pd.DataFrame) -> pd.DataFrame:
    """On each date, the chain whose life is nearest the usual one."""
    return chains.loc[np.log(chains["days"] / _USUAL_DAYS).abs().groupby(chains["date"]).idxmin()]


def _story(chains: pd.DataFrame) -> Story:
    latest = _most_usual(chains[chains["date"] == chains["date"].max()]).index[0]
    # Within one expiry, so that a roll to the next is not taken for news.
    before = chains.index.to_series().groupby(chains["expiry"]).shift().dropna().astype(int)
    if before.empty:
        return Story(latest, ())
    after, width = _most_usual(chains.loc[before.index]).index, _uncertainty(chains)
    steps = np.abs(width[after].to_numpy() - width[before[after]].to_numpy())
    return Story(latest, (before[after[steps.argmax()]], after[steps.argmax()]))


def stories_of(facts: pd.DataFrame) -> list[Story]:
    """Of the underlyings with the most fits, by name."""
    fitted = facts[facts["ok"]]
    names = fitted["underlying"].value_counts().index[:_MOST_UNDERLYINGS]
    told = fitted[fitted["underlying"].isin(names)]
    return [_story(chains) for _, chains in told.groupby("underlying")]


def _overall(facts: pd.DataFrame) -> Element:
    fitted = facts[facts["ok"]]
    count = tag("b", f"{len(fitted):,} of {counted(len(facts), 'chain')} fitted.")
    if fitted.empty:
        return tag("p", count, " The causes, and what to do about them, are listed on this page.")
    error = 100 * (fitted["rmse"] / fitted["forward"]).median()
    return tag(
        "p",
        count,
        f" The median fit misses its quotes by {error:.2g}% of the future (RMSE), and puts "
        f"{share(fitted['beyond_strikes'].median())} of the probability beyond its strikes, "
        "where the shape is only assumed.",
    )


def _latest(row: int, chain: pd.Series, rows: Labelled) -> list[str | Element]:
    one, moves = rows.take([row]), probabilities(1 + _MOVE, 1 - _MOVE, None, "relative")
    fall, rise = moves.of(one.distribution, one.forward)[:, 0]
    return [
        "On ",
        link(row, shown(chain["date"])),
        f", with the future at {figure(chain['forward'], 6)}, options gave an 80% chance of a ",
        tag("b", f"price between {figure(chain['p10'])} and {figure(chain['p90'])}"),
        f" on {shown(chain['expiry'])}. The chance of a rise of over {_MOVE:.0%} was "
        f"{share(rise)}, and of such a fall {share(fall)}.",
        f" (That fit is flagged {', '.join(chain['flags'].split())}.)" * bool(chain["flags"]),
    ]


def _change(pair: pd.DataFrame) -> list[str | Element]:
    (old, new), (first, second) = pair["p90"] - pair["p10"], pair["date"]
    return [
        " Uncertainty changed most on ",
        link(pair.index[1], shown(second)),
        f": the 80% range for {shown(pair['expiry'].iloc[1])} was {figure(new, 3)} wide, against "
        f"{figure(old, 3)} on {shown(first)}.",
    ]


def _told(story: Story, facts: pd.DataFrame, rows: Labelled) -> Element:
    chain = facts.loc[[story.latest]].iloc[0]
    change = _change(facts.loc[list(story.change)]) if story.change else []
    paragraph = tag("p", *_latest(story.latest, chain, rows), *change)
    return tag("div", tag("h3", name_of(chain["underlying"])), paragraph)


def findings(facts: pd.DataFrame, rows: Labelled, stories: list[Story]) -> list[Element]:
    told = [_told(story, facts, rows) for story in stories]
    nodes, folded = [_overall(facts), *told[:_OPEN_UNDERLYINGS]], told[_OPEN_UNDERLYINGS:]
    if untold := facts["underlying"][facts["ok"]].nunique() - len(told):
        folded.append(tag("p", f"Not described here: {counted(untold, 'underlying')}."))
    if folded:
        nodes.append(tag("details", tag("summary", "More underlyings"), *folded))
    return nodes
