"""Components that are Kubernetes pods, whose names change with every restart."""

from __future__ import annotations

import re
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from bayesrel._evidence.findings import Finding, note

DEPLOYMENT = "k8s.deployment.name"
"""As a `component`, it is that attribute or else the name of a pod, less what Kubernetes added to it."""
# The hash of a ReplicaSet's template, and then five random characters. Neither has vowels.
_SUFFIX = r"-[0-9bcdfghjklmnpqrstvwxz]{6,10}-[0-9bcdfghjklmnpqrstvwxz]{5}$"


def deployments(names: pa.Array) -> pa.Array:
    """Replace each name of a deployment's pod by that of the deployment."""
    encoded = pc.dictionary_encode(names)
    return pc.replace_substring_regex(encoded.dictionary, f"(.){_SUFFIX}", r"\1").take(encoded.indices)


def advice_on(names: Iterable[str]) -> list[Finding]:
    """Say how to group the components, if some are pods."""
    pods = sorted(name for name in names if re.search(f".{_SUFFIX}", name))
    if not pods:
        return []
    sentence = f"Components such as {pods[0]!r} are Kubernetes pods, whose names change with each release."
    return [note("components-are-pods", sentence, f"{{component={DEPLOYMENT}}} groups them by service.")]
