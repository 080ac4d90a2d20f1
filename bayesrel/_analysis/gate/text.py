"""The verdict."""

from bayesrel._analysis.gate.requirement import gate_text as gate_text  # SHIM
