"""Components that are Kubernetes pods, whose names change with every restart."""

from __future__ import annotations

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from bayesrel._evidence.findings import Finding, note
from bayesrel._support.kubernetes import SUFFIX, deployment_of

DEPLOYMENT = "k8s.deployment.name"
"""As a `component`, it is that attribute or else the name of a pod, less what Kubernetes added to it."""


def deployments(names: pa.Array) -> pa.Array:
    """Replace each name of a deployment's pod by that of the deployment."""
    encoded = pc.dictionary_encode(names)
    return pc.replace_substring_regex(encoded.dictionary, f"(.){SUFFIX}", r"\1").take(encoded.indices)


def advice_on(names: Iterable[str]) -> list[Finding]:
    """Say how to group the components, if some are pods."""
    if all(deployment_of(name) == name for name in names):
        return []
    sentence = "Components are Kubernetes pods here, whose names change with each release."
    return [note("components-are-pods", sentence, f"{{component={DEPLOYMENT}}} groups them by service.")]
