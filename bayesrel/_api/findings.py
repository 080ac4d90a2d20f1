"""Ask a fit everything that its report tells."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from bayesrel._analysis.architecture import architecture
from bayesrel._analysis.overview import overview
from bayesrel._api.plotting import by_chain
from bayesrel._report.html.page import Findings
from bayesrel._support.errors import InputError

if TYPE_CHECKING:
    from bayesrel._analysis.gate.requirement import Requirement
    from bayesrel._fit import Fit

T = TypeVar("T")
_FIXES, _NODES, _CUT_SETS = 6, 10, 5


def findings(fit: Fit, ci_prob: float, requirement: Requirement | None) -> Findings:
    """Run the analyses. One that has no answer for this model is left out, and the report says why."""
    posterior, omitted = fit._posterior, []
    structure, system = posterior.structure, posterior.system

    def tried(what: str, analyse: Callable[[], T]) -> T | None:
        try:
            return analyse()
        except InputError as error:
            omitted.append(f"{what} is left out. {error}")
            return None

    curve = diagram = None
    if structure.rates:
        curve = tried("Reliability over time", lambda: fit.reliability_over_time(ci_prob=ci_prob))
    caveats = () if curve is None else curve.attrs.get("notes", ())
    summary = overview(posterior, ci_prob, tuple(dict.fromkeys((*posterior.notes, *caveats))))
    declared = system.evidence.declared
    if declared.diagram and not (structure.rates or declared.correlations):
        diagram = tried("The list of cut sets", lambda: fit.diagram(cut_sets=_CUT_SETS))
    return Findings(
        fit=summary,
        system=system,
        requirement=requirement,
        architecture=architecture(posterior, {part.name: part.share for part in summary.parts}, _NODES),
        checks=fit.check(),
        chains=by_chain(posterior, ()),
        fixes=tried("The ranking of changes", lambda: fit.whatif(top=_FIXES, ci_prob=ci_prob)),
        importance=tried("Importance", lambda: fit.importance(sobol_draws=0, progressbar=False)),
        moments=tried("The comparison with moments", lambda: fit.compare_moments(ci_prob=ci_prob)),
        curve=curve,
        diagram=diagram,
        omitted=tuple(omitted),
    )
