"""Write a chain in the PRISM language, for the model checkers PRISM and Storm.

Each component has a constant for its failure probability, a label for its states, and its full name in a
comment. A chain of order 2 or by entry point is written from a `Model`.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from decimal import Decimal, localcontext

from bayesrel._evidence import END
from bayesrel._inference.system import System
from bayesrel._support.errors import InputError

PRISM_OPENING = "// A bayesrel chain"
_HEADING = f"""\
{PRISM_OPENING}, at its observed fractions and stated means, with no uncertainty.
// Its reliability is P=? [ F "success" ], and its failure probability P=? [ F "failure" ]."""


def prism_text(system: System) -> str:
    """Give a DTMC with a state for each row, and two absorbing ones. Names appear only in comments."""
    structure = system.structure
    if structure.kind != "chain":
        raise InputError(
            "Only a plain chain can be written in the PRISM language, with no block diagram, failure rate, "
            "correlation or call model."
        )
    point = system.observed_point()
    structure.require_point(point)
    blocks, rows = structure.parameters, structure.rows
    state = {row.name: i for i, row in enumerate(rows)} | {END: len(rows)}
    failed = len(rows) + 1
    constants = {name: f"q{i}" for i, name in enumerate(structure.components)}
    lines = [_HEADING, *(f"// {_escaped(finding.message)}" for finding in system.findings), "", "dtmc", ""]
    lines.append("// The probability that a visit fails.")
    for (name, constant), q in zip(constants.items(), blocks.components.of(point).tolist(), strict=True):
        lines.append(f"const double {constant} = {Decimal(repr(q)):f}; // {json.dumps(name)}")
    lines += ["", "module chain", f"  s : [0..{failed}] init 0;"]
    shares = iter(blocks.rows.of(point).tolist())
    for i, row in enumerate(rows):
        passing = "" if row.component is None else f"(1-{constants[row.component]})*"
        exact = _summing_to_one([next(shares) for _ in row.targets])
        updates = [f"{passing}{p:f}:(s'={state[to]})" for to, p in zip(row.targets, exact, strict=True) if p]
        if row.component is not None:
            updates.append(f"{constants[row.component]}:(s'={failed})")
        lines += [f"  // {json.dumps(row.name)}", f"  [] s={i} -> {' + '.join(updates)};"]
    lines += [f"  [] s>={len(rows)} -> true;", "endmodule", ""]
    lines += [f'label "success" = s={len(rows)};', f'label "failure" = s={failed};']
    for name, constant in constants.items():
        if states := [f"s={i}" for i, row in enumerate(rows) if row.component == name]:
            lines.append(f'label "in{constant[1:]}" = {" | ".join(states)}; // {json.dumps(name)}')
    return "\n".join(lines) + "\n"


def _summing_to_one(shares: Sequence[float]) -> list[Decimal]:
    """Let the greatest share take up the rounding, since a checker may work in exact arithmetic."""
    exact = [Decimal(repr(share)) for share in shares]
    with localcontext(prec=400):
        exact[exact.index(max(exact))] += 1 - sum(exact)
    return exact


def _escaped(sentence: str) -> str:
    return sentence.encode("unicode_escape").decode()
