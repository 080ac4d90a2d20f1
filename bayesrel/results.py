"""The classes of the results, for type annotations and `isinstance`. The library makes their instances."""

from bayesrel._analysis.allocation.result import Allocation
from bayesrel._analysis.checks.result import Check, Checks, Panel
from bayesrel._analysis.checks.windows import Windows
from bayesrel._analysis.compare.latency import Estimate, Latency
from bayesrel._analysis.compare.result import Comparison, Side
from bayesrel._analysis.correlations import Correlations
from bayesrel._analysis.diagram.result import DiagramAnalysis
from bayesrel._analysis.gate.non_inferiority import Margin
from bayesrel._analysis.gate.requirement import Requirement
from bayesrel._analysis.importance.result import Importance
from bayesrel._analysis.plan.result import Forecast, Plan
from bayesrel._analysis.solution import Solution
from bayesrel._analysis.whatif.outages import Down, Outages
from bayesrel._analysis.whatif.result import Outcome, WhatIf
from bayesrel._evidence.findings import Finding
from bayesrel._fit import MomentComparison, Sweep
from bayesrel._inference.diagnostics import Diagnostics
from bayesrel._inference.summary import Summary
from bayesrel._moments.exact import ExactMoments
from bayesrel._moments.result import Approximation, Moments, Shape
from bayesrel._readers.explanation import Explanation
from bayesrel.growth._fit import Fit as GrowthFit
from bayesrel.growth._history import History
from bayesrel.growth._projection import PathEstimate, Projection

__all__ = [
    "Allocation",
    "Approximation",
    "Check",
    "Checks",
    "Comparison",
    "Correlations",
    "Diagnostics",
    "DiagramAnalysis",
    "Down",
    "Estimate",
    "ExactMoments",
    "Explanation",
    "Finding",
    "Forecast",
    "GrowthFit",
    "History",
    "Importance",
    "Latency",
    "Margin",
    "MomentComparison",
    "Moments",
    "Outages",
    "Outcome",
    "Panel",
    "PathEstimate",
    "Plan",
    "Projection",
    "Requirement",
    "Shape",
    "Side",
    "Solution",
    "Summary",
    "Sweep",
    "WhatIf",
    "Windows",
]
