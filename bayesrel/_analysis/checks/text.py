"""The model checks and the fit by window, for people."""

from __future__ import annotations

from bayesrel._analysis import phrases
from bayesrel._analysis.checks.result import Check, Checks, instant
from bayesrel._analysis.checks.windows import Windows
from bayesrel._support import text


def checks_text(checks: Checks) -> str:
    """Lead with which checks fail, then give each one's finding."""
    entries = [
        f"{name}: {_verdict(check)}\n{text.paragraph(check.message, '  ', '  ')}"
        for name, check in checks.items()
    ]
    return text.sections(text.paragraph(_headline(checks)), *entries, text.notes(checks.notes))


def _headline(checks: Checks) -> str:
    untested = [name for name, check in checks.items() if check.ok is None]
    tested = f"Checks that fail: {len(checks.failed)} of {len(checks) - len(untested)}"
    sentences = [f"{tested} ({', '.join(checks.failed)})." if checks.failed else "No check fails."]
    if checks.failed:
        serious = [name for name in checks.failed if checks[name].matters]
        sentences.append(f"Act on: {', '.join(serious)}." if serious else "None calls for action.")
    if untested:
        sentences.append(f"Not tested: {', '.join(untested)}.")
    return " ".join(sentences)


def _verdict(check: Check) -> str:
    word = phrases.CHECK_VERDICTS[check.ok]
    if check.p_value is None:
        return word
    return f"{word} (p < 0.001)" if check.p_value < 0.001 else f"{word} (p = {text.number(check.p_value, 2)})"


def windows_text(result: Windows) -> str:
    """Tabulate each window's reliability."""
    windows = result._windows
    resolution = min(window.end - window.start for window in windows) // 10
    rows = [
        (
            instant(window.start, resolution),
            f"{window.runs:,}",
            f"{window.failed_runs:,}",
            text.reliability(window.failure.mean, window.failure.sd),
            text.number(window.failure.mean),
            f"{text.number(window.failure.lower)} to {text.number(window.failure.upper)}",
        )
        for window in windows
    ]
    header = ("From", "Runs", "Failed", "Reliability", "Failure", f"{text.percent(result.ci_prob)} interval")
    title = f"Reliability by window, until {instant(windows[-1].end, resolution)}"
    return text.sections(f"{title}\n{text.table(header, rows)}", text.notes(result.notes))
