"""The margin."""

from bayesrel._analysis.gate.non_inferiority import require_margin as require_margin  # SHIM
