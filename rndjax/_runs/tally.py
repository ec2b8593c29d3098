"""The reader's notes on many groups of chains, said once for all of them."""

import re
from collections.abc import Iterable, Sequence

from rndjax._reading.notes import Notes, counted

_SHARE = re.compile(r"([\d,]+) of [\d,]+ chains?")
_RANGE = re.compile(r"(-?[\d.]+)% to (-?[\d.]+)%")


def tallied(groups: Sequence[Notes], live_chains: int) -> Notes:
    """Sentences that differ only in "3 of 20 chains" or "1.00% to 2.00%" become one."""
    total = Notes()
    for notes in groups:
        total.merge(Notes(columns=notes.columns))
    for sentence in _summed((s for notes in groups for s in notes.assumptions), live_chains):
        total.assume(sentence)
    for sentence in _summed((s for notes in groups for s in notes.cautions), live_chains):
        total.caution(sentence)
    return total


def _summed(sentences: Iterable[str], live_chains: int) -> Iterable[str]:
    alike: dict[str, list[str]] = {}
    for sentence in sentences:
        alike.setdefault(_RANGE.sub("", _SHARE.sub("", sentence)), []).append(sentence)
    for versions in alike.values():
        text = "\n".join(versions)
        count = sum(int(share.replace(",", "")) for share in _SHARE.findall(text))
        sentence = _SHARE.sub(f"{count:,} of {counted(live_chains, 'chain')}", versions[0])
        if ends := [float(end) for pair in _RANGE.findall(text) for end in pair]:
            sentence = _RANGE.sub(f"{min(ends):.2f}% to {max(ends):.2f}%", sentence)
        yield sentence
