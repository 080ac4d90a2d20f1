"""What was done to the data, or is wrong with a fit. Code reads a code and values, never a sentence."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bayesrel._evidence.mappings import Frozen
from bayesrel._support import arguments

NOTE, CAUTION = "note", "caution"


@dataclass(frozen=True, repr=False)
class Finding:
    """One thing to know about a result.

    Attributes
    ----------
    code : str
        What kind of thing it is, such as ``"prior-data-conflict"``. Codes stay, while messages may change.
    severity : {"note", "caution"}
        A caution says that the answer may be wrong.
    """

    code: str
    severity: str
    _sentence: str
    # Kept as a template, since evidence that the command saved may be opened in Python, and the reverse.
    _advice: str = ""
    _values: Mapping[str, Any] = field(default_factory=Frozen, hash=False)

    def __repr__(self) -> str:
        return f"[{self.code}] {self.message}"

    @property
    def message(self) -> str:
        """The finding as sentences, with any advice. That of a caution begins with ``CAUTION``."""
        opening = "CAUTION: " if self.severity == CAUTION else ""
        return opening + " ".join(filter(None, (self._sentence, arguments.advice(self._advice))))

    def to_dict(self) -> dict[str, str]:
        """Give the `code`, `severity` and `message`."""
        return {"code": self.code, "severity": self.severity, "message": self.message}


def note(code: str, sentence: str, advice: str = "", **values: Any) -> Finding:
    """Make a note. `advice` is a template for `arguments.advice`, and `values` must suit JSON."""
    return Finding(code, NOTE, sentence, advice, Frozen(values))


def caution(code: str, sentence: str, advice: str = "", **values: Any) -> Finding:
    """Make a caution, as `note` makes a note. Its sentence follows "CAUTION: "."""
    return Finding(code, CAUTION, sentence, advice, Frozen(values))


def values_of(finding: Finding) -> Mapping[str, Any]:
    """Give the figures and names behind a finding."""
    return finding._values


def by_severity(findings: Iterable[Finding]) -> tuple[list[str], list[str]]:
    """Give the messages of the cautions, which belong beside the answer, and those of the notes."""
    every = list(dict.fromkeys(findings))
    return [f.message for f in every if f.severity == CAUTION], [
        f.message for f in every if f.severity == NOTE
    ]


def to_json(findings: Iterable[Finding]) -> dict[str, Any]:
    """Give the `notes` and `findings` of a result's JSON."""
    every = [finding.to_dict() for finding in findings]
    return {"notes": [finding["message"] for finding in every], "findings": every}


class Result:
    """What every result has. A dataclass that derives from it declares `findings`, and takes ``repr=False``.

    Attributes
    ----------
    findings : tuple of Finding
        What was done to the data, what is assumed, and what may be wrong.
    """

    findings: tuple[Finding, ...]

    def __repr__(self) -> str:
        return self._text()

    def _text(self) -> str:
        """Give the table or the sentences that a terminal and a notebook show."""
        raise NotImplementedError

    @property
    def notes(self) -> tuple[str, ...]:
        """The findings as sentences."""
        return tuple(finding.message for finding in self.findings)


def from_notes(notes: Iterable[Any]) -> tuple[Finding, ...]:  # SHIM
    return tuple(
        item
        if isinstance(item, Finding)
        else caution("unsorted", item[9:])
        if item.startswith("CAUTION: ")
        else note("unsorted", item)
        for item in notes
    )
