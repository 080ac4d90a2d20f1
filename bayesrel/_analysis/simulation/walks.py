from bayesrel._structures.chain.structure import Chain  # SHIM: the whole file


def as_chain(structure, x):  # type: ignore[no-untyped-def]
    if structure.kind == "composite":
        return as_chain(structure.inner, structure._inward(x))
    if structure.kind == "timed-chain" and structure.flow.time is None:
        return structure.inner, structure._per_visit(x)
    return (structure, x) if isinstance(structure, Chain) else None
