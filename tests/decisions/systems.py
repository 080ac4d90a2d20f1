"""Small systems for the tests of decisions."""

import bayesrel as br
from bayesrel._evidence import Counts, EvidenceData, Tally
from bayesrel._public_evidence import Evidence
from bayesrel._readers.modelfile.toml import read_model


def model(text):
    return Evidence(read_model(text, "model.toml"))


def counted(*figures, **tallies):
    return Evidence(EvidenceData(Counts(*figures, **tallies)))


def fitted(evidence, prior="pooled", seed=1, draws=1000, **options):
    evidence = model(evidence) if isinstance(evidence, str) else evidence
    return br.Model(evidence, prior, **options).fit(draws, random_seed=seed, progressbar=False)


def single(executions, failures=0):
    return model(
        f'structure = "only"\n[components]\nonly = {{ executions = {executions}, failures = {failures} }}'
    )


def branching(runs, failures=(0, 0, 0), to_b=0.8):
    """Runs that start in a, and go on to b or else to c."""
    b = round((runs - failures[0]) * to_b)
    c = runs - failures[0] - b
    moves = {("a", "b"): b, ("a", "c"): c, ("b", "end"): b - failures[1], ("c", "end"): c - failures[2]}
    return counted(
        runs,
        sum(failures),
        Tally({"a": runs, "b": b, "c": c}),
        Tally(dict(zip("abc", failures, strict=True))),
        starts=Tally({"a": runs}),
        transitions=Tally(moves),
    )


def stated(structure, **failures):
    """The fit of a diagram whose units' failure probabilities are known."""
    units = "\n".join(f"{name} = {{ failure_probability = {q} }}" for name, q in failures.items())
    return fitted(f'structure = "{structure}"\n[components]\n{units}', draws=1)


def stated_chain(names, rng):
    """The fit of a random chain, full of loops, in which everything is known."""
    lines = [f'start = "{names[0]}"', "[components]"]
    lines += [f"{name} = {{ failure_probability = {rng.random() / 2} }}" for name in names]
    lines.append("[transitions]")
    for name in names:
        shares = (rng.multinomial(60, [1 / (len(names) + 1)] * (len(names) + 1)) + 1) / (61 + len(names))
        row = ", ".join(f"{target} = {share}" for target, share in zip([*names, "end"], shares, strict=True))
        lines.append(f"{name} = {{ probabilities = {{ {row} }} }}")
    return fitted("\n".join(lines), draws=1)


def pair(executions):
    """Two units in parallel that never failed."""
    first = f"{{ executions = {executions}, failures = 0 }}"
    return model(f'structure = "parallel(a, b)"\n[components]\na = {first}\nb = {first}')


def uneven(executions, new="new"):
    """Four components that never failed in a million tests each, in series with a new one, or two."""
    tried = "".join(f"{name} = {{ executions = 1000000, failures = 0 }}\n" for name in "abcd")
    little = f"{{ executions = {executions}, failures = 0 }}"
    units = "".join(f"{name} = {little}\n" for name in ("new", "spare") if name in new)
    return model(f'structure = "series(a, b, c, d, {new})"\n[components]\n{tried}{units}')
