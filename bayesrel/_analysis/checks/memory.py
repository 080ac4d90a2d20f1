"""Does the next component depend on the one before this?"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from bayesrel._analysis.checks.result import LEVEL, Check, unsupported
from bayesrel._analysis.checks.tables import Association, Cell, Excess, association
from bayesrel._analysis.checks.wording import rate
from bayesrel._evidence import END
from bayesrel._inference.system import System

_SLIGHT = 0.02
"""Below this share of the steps, memory is not worth a larger model."""


def check_memory(system: System) -> Check:
    """Test, at each component, that where runs go is independent of where they came from."""
    evidence, options = system.evidence, system.settings.options
    if not system.structure.rows:
        return unsupported("A block diagram has no transitions, so it has no memory to test.")
    if not evidence.triples:
        return unsupported("This needs whole runs, from traces or a visit table.")
    if options.order == 2:
        return unsupported(
            "The chain already remembers one step (--order 2). A longer memory is not counted, and shows "
            "only in the run lengths of the `fit` check."
        )
    cells = {(unit, before, after): count for (before, unit, after), count in evidence.triples.items()}
    steps, scope = sum(cells.values()), ""
    if options.by_entry:
        # Where entry points share a component, its memory may be no more than their differences.
        users = Counter(name for part in evidence.entries.values() for name in part.executions)
        cells = {cell: count for cell, count in cells.items() if users[cell[0]] == 1}
        if len(evidence.entries) > 1 and max(users.values()) > 1:
            scope = " Components that entry points share were not tested: check each with --entry."
    return _verdict(cells, steps, scope, options.by_entry)


def _verdict(cells: Mapping[Cell, int], steps: int, scope: str, by_entry: bool) -> Check:
    found = association(cells)
    if found is None and scope:
        return unsupported(scope.strip())
    if found is None:
        return Check(True, 1.0, "No component has both two ways in and two ways out, so none shows memory.")
    panels = (found.panel("Steps that depend most on the one before", "step", _labels(found)),)
    if found.p_value >= LEVEL:
        message = f"No sign that the next component depends on the one before this.{scope}"
        return Check(True, found.p_value, message, panels=panels)
    remedy = "Fit each entry point with --entry and --order 2." if by_entry else "Use --order 2."
    harm = (
        "That is slight, and leaves the reliability as it is."
        if found.moved < _SLIGHT * steps
        else "The reliability of this traffic stands, but run lengths and what-if predictions are off."
    )
    message = (
        f"The next component depends on the one before this: {_example(found.excesses[0])}. The chain "
        f"misdirects {rate(found.moved / steps)} of all steps. {harm} {remedy}"
    )
    return Check(False, found.p_value, message, found.moved >= _SLIGHT * steps, panels)


def _example(excess: Excess) -> str:
    unit, before, after = excess.cell
    came = "at the start of a run" if before == END else f"after {before!r}"
    goes = "ends the run" if after == END else f"goes to {after!r}"
    return (
        f"{came}, {unit!r} {goes} {rate(excess.count / excess.total)} of the time, and otherwise "
        f"{rate(excess.elsewhere)}"
    )


def _labels(found: Association) -> list[str]:
    cells = (excess.cell for excess in found.excesses)
    return [f"{'start' if before == END else before} > {unit} > {after}" for unit, before, after in cells]
