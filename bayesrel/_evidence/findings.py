"""What was done to the data, or is wrong with a fit. Code reads a code and values, never a sentence."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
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
        What kind of thing it is, such as ``"unequal-sampling"``. Codes stay, while messages may change.
    severity : {"note", "caution"}
        A caution says that the answer may be wrong.
    """

    code: str
    severity: str
    _sentence: str
    # Kept as a template, since evidence that the command saved may be opened in Python, and the reverse.
    _advice: str = ""
    _values: Mapping[str, Any] = field(default_factory=Frozen, hash=False)
    # How often, for a finding that is counted. Its text is then a label, such as "Repeated spans dropped".
    _count: int | None = None

    def __repr__(self) -> str:
        return f"[{self.code}] {self.message}"

    @property
    def message(self) -> str:
        """The finding as sentences, with any advice. That of a caution begins with ``CAUTION``."""
        count = "" if self._count is None else f": {self._count:,}."
        return self._worded(arguments.advice(self._advice)) + count

    def _worded(self, advice: str) -> str:
        opening = "CAUTION: " if self.severity == CAUTION else ""
        return opening + " ".join(filter(None, (self._sentence, advice)))

    def to_dict(self) -> dict[str, str]:
        """Give the `code`, `severity` and `message`."""
        return {"code": self.code, "severity": self.severity, "message": self.message}


def note(code: str, sentence: str, advice: str = "", **values: Any) -> Finding:
    """Make a note. `advice` is a template for `arguments.advice`, and `values` must suit JSON."""
    return Finding(code, NOTE, sentence, advice, Frozen(values))


def caution(code: str, sentence: str, advice: str = "", **values: Any) -> Finding:
    """Make a caution, as `note` makes a note. Its sentence follows "CAUTION: "."""
    return Finding(code, CAUTION, sentence, advice, Frozen(values))


def counted(label: Finding, count: int) -> Finding:
    """Say how often something was done. It reads "label: 1,234.", and `merged` adds such counts."""
    return replace(label, _count=int(count))


def qualified(label: Finding, words: str) -> Finding:
    """Add some words to the end of a label."""
    return replace(label, _advice=f"{label._advice} {words}".lstrip())


def is_counted(finding: Finding) -> bool:
    """Tell whether a finding says how often something was done."""
    return finding._count is not None


def count_of(findings: Iterable[Finding], code: str) -> int:
    """Give how often the thing with this code was done."""
    return sum(finding._count or 0 for finding in findings if finding.code == code)


def merged(groups: Iterable[Iterable[Finding]]) -> tuple[Finding, ...]:
    """Add findings, to the same result in any order: each plain one once, and then the counted ones."""
    found: dict[tuple[bool, str, str], Finding] = {}
    for finding in (finding for group in groups for finding in group):
        key = (finding._count is not None, finding._worded(finding._advice), finding.code)
        if finding._count is not None and key in found:
            finding = counted(finding, finding._count + (found[key]._count or 0))
        found[key] = finding
    return tuple(found[key] for key in sorted(found))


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
