"""What the terminal, the report and the plots say in the same words."""

from __future__ import annotations

from collections.abc import Iterable

CHECK_VERDICTS = {True: "passes", False: "FAILS", None: "not tested"}


def split_notes(notes: Iterable[str]) -> tuple[list[str], list[str]]:  # SHIM
    """Give the notes that belong beside the answer, and the others."""
    every = list(dict.fromkeys(notes))
    return [n for n in every if n.startswith("CAUTION")], [n for n in every if not n.startswith("CAUTION")]
