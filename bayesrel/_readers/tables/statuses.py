"""The spellings of success and failure. One that is not known is never guessed."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Set

from bayesrel._evidence.findings import note
from bayesrel._support.arguments import advice

_WORDS = {
    "ok": "ok okay pass passed passing success successful succeeded succeed good unset ✓ ✔ ✅",
    "failed": "failed fail failure failing error errored err ko nok notok fault faulted exception "
    "crash crashed timeout timedout ✗ ✘ ❌",
    "handled": "handled recovered",
}
_STATUSES = {word: status for status, words in _WORDS.items() for word in words.split()}
_FLAGS = {
    **dict.fromkeys(["true", "t", "yes", "y", "1"], True),
    **dict.fromkeys(["false", "f", "no", "n", "0"], False),
}
_BLANKS = {"", "-", "null", "none", "nan", "na", "n/a", "\\n"}
HTTP = note(
    "http-status-codes",
    "Statuses given as HTTP codes were read as errors from 500 up, and as successes below that.",
)


def spelling(text: str) -> str:
    """Reduce a status to lower case, without spaces or OpenTelemetry's prefix."""
    word = unicodedata.normalize("NFKC", text).casefold().strip()
    if re.fullmatch(r"[-\d.,]+", word):
        return re.sub(r"[.,]0+$", "", word)
    return re.sub("[ _.\ufe0f-]", "", word).removeprefix("statuscode") or word


def is_blank(text: str) -> bool:
    """Tell whether a cell says nothing."""
    return spelling(text) in _BLANKS


def is_status(text: str) -> bool:
    """Tell whether a text is one of the words for success or failure."""
    return spelling(text) in _STATUSES


def is_http(text: str) -> bool:
    """Tell whether a status is an HTTP code."""
    word = spelling(text)
    return len(word) == 3 and word.isascii() and word.isdigit() and "100" <= word < "600"


def parse_status(text: str) -> str:
    """Give "ok", "failed" or "handled". Raises ValueError, with the cause, for anything else."""
    word = spelling(text)
    if word in _STATUSES:
        return _STATUSES[word]
    if is_http(text):
        return "failed" if word >= "500" else "ok"
    if word in _FLAGS:
        raise ValueError(
            f"the status {text!r} is ambiguous: it may mean success or failure. Write ok or failed."
        )
    cause = f"unknown status {text[:60]!r}" if text.strip() else "the status is empty"
    raise ValueError(f"{cause}. Write ok, failed or handled; pass, success, fail and error do too.")


def parse_flag(text: str) -> bool | None:
    """Read true or false, in any common spelling; None for anything else."""
    return _FLAGS.get(spelling(text))


def could_be_cut(text: str) -> bool:
    """Tell whether a text is how some status begins."""
    word = spelling(text)
    return any(known.startswith(word) for known in (*_STATUSES, *_FLAGS, "statuscode")) or word.isdigit()


def cell_status(text: str, role: str, codes: Set[str]) -> str | None:
    """Read a cell of a column with the role `status`, `error` or `success`. None means that it is blank.

    `codes` are the numbers that stand for OpenTelemetry's status codes in this column.
    """
    if is_blank(text):
        return "ok" if role == "error" else None
    flag = parse_flag(text)
    if flag is not None and role != "status":
        return "failed" if flag == (role == "error") else "ok"
    if spelling(text) in codes:
        return "failed" if spelling(text) == "2" else "ok"
    if flag is not None:
        raise ValueError(
            f"the status {text!r} is ambiguous. If true or 1 means a failure, "
            + advice("give {columns=error=NAME}; if it means a success, give {columns=success=NAME}.")
        )
    return parse_status(text)
