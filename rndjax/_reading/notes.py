"""The account of how a file was understood. It travels in the frame's `attrs`."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field

import pandas as pd

ATTRIBUTE = "reading"
_MOST = 40  # of each kind, since pandas copies `attrs` at every step
_OVERFLOW = "there is more of this kind: check the files one at a time"


@dataclass
class Notes:
    """`assumptions` are routine choices; `cautions` are those that a user should verify."""

    columns: dict[str, list[str]] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Notes":
        return cls(**asdict(cls(**frame.attrs.get(ATTRIBUTE, {}))))

    def attach(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame.attrs[ATTRIBUTE] = asdict(self)
        return frame

    def column(self, role: str, label: str) -> None:
        _add(self.columns.setdefault(role, []), label)

    def assume(self, sentence: str) -> None:
        _add(self.assumptions, sentence)

    def caution(self, sentence: str) -> None:
        _add(self.cautions, sentence)

    def merge(self, other: "Notes") -> None:
        for role, labels in other.columns.items():
            for label in labels:
                self.column(role, label)
        for sentence in other.assumptions:
            self.assume(sentence)
        for sentence in other.cautions:
            self.caution(sentence)


def _add(sentences: list[str], sentence: str) -> None:
    sentence = "".join(c if c.isprintable() else repr(c)[1:-1] for c in sentence)
    sentence = sentence if len(sentences) < _MOST else _OVERFLOW
    if sentence not in sentences:
        sentences.append(sentence)


def listed(items: Iterable[object], most: int = 6) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" * (len(texts) > most))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (int(count) != 1)}"
