"""How Kubernetes names the pods of a deployment."""

import re

# The hash of a ReplicaSet's template, and then five random characters. Neither has vowels.
SUFFIX = r"-[0-9bcdfghjklmnpqrstvwxz]{6,10}-[0-9bcdfghjklmnpqrstvwxz]{5}$"


def deployment_of(name: str) -> str:
    """Give the deployment of a pod. Any other name stays as it is."""
    return re.sub(f"(.){SUFFIX}", r"\1", name)
