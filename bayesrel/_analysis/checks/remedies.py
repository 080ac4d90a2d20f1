"""What a fit says of its checks: the faults that change the answer or a decision, and one way to mend all."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayesrel._analysis.checks.result import Check
from bayesrel._evidence.findings import Finding, note
from bayesrel._inference.settings import Settings

REMEDIES = "remedies"
READING = ("since",)
"""The remedies that are arguments of `read`, and so need the runs."""


def decisive(checks: Mapping[str, Check]) -> list[str]:
    """Name the failed checks that bear on the reliability itself, and not only on predictions."""
    return [name for name, check in checks.items() if check._remedy or (name == "prior" and check.matters)]


def fault_findings(checks: Mapping[str, Check], settings: Settings) -> tuple[Finding, ...]:
    """Give a note for each fault that matters to the fit, and then one with the call that mends them."""
    remedies = {name: check._remedy for name, check in checks.items() if check._remedy is not None}
    if "mixture" in remedies:  # Kinds of request look like memory too, and the two remedies don't combine.
        remedies.pop("memory", None)
    findings = [
        note(f"check-{name}-fails", f"The `{name}` check fails. {remedy.fault}", check=name, matters=True)
        for name, remedy in remedies.items()
    ]
    if arguments := {key: value for each in remedies.values() for key, value in each.arguments.items()}:
        findings.append(remedies_note(_python_call(settings, arguments), arguments))
    return tuple(findings)


def remedies_note(call: str, arguments: Mapping[str, Any]) -> Finding:
    """Give the note that holds the one call, or command, that applies these arguments."""
    return note(REMEDIES, f"To apply the remedies, run: {call}", call=call, arguments=dict(arguments))


def _python_call(settings: Settings, changes: Mapping[str, Any]) -> str:
    def written(name: str, value: Any) -> str:
        if name == "metrics":
            return "metrics=..."
        return f"{name}={dict(value) if isinstance(value, Mapping) else value!r}"

    defaults = Settings().arguments()
    chosen = {**settings.arguments(), **changes}
    given = {name: value for name, value in chosen.items() if value != defaults.get(name)}
    reading = [written(name, value) for name, value in given.items() if name in READING]
    modelling = [written(name, value) for name, value in given.items() if name not in READING]
    source = f"br.read(..., {', '.join(reading)})" if reading else "fit.evidence"
    return f"br.Model({', '.join([source, *modelling])}).fit()"
