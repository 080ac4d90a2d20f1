"""Tell a URL from a path, and show it without its secrets."""

from __future__ import annotations

import re

_HARMLESS = re.compile(r"(service|operation|start|end|lookback|limit|tags?|m(in|ax)Duration|traceID)=")


def is_url(given: object) -> bool:
    """Tell whether an input names a web server."""
    return isinstance(given, str) and given.lower().startswith(("http://", "https://"))


def without_secrets(name: str) -> str:
    """Drop a URL's user, password, and any parameter that is not of Jaeger's search."""
    if not is_url(name):
        return name
    scheme, _, rest = name.partition("://")
    # A password that is not percent-encoded may hold any character, so all before the last @ goes.
    head, search = re.fullmatch(r"(.*?)(\?\w+=.*)?", rest, re.DOTALL).groups("")  # type: ignore[union-attr]
    place = re.split("[?#]", head.rpartition("@")[2])[0]
    query = "&".join(filter(_HARMLESS.match, search[1:].partition("#")[0].split("&")))
    return f"{scheme}://{place}" + (f"?{query}" if query else "")


def redacted(text: str) -> str:
    """Mark where the secrets were in each URL of a text, such as a message that repeats an argument."""

    def redact(url: re.Match[str]) -> str:
        rest = re.sub(r"^://[^/]*@", "://...@", url[0])
        return re.sub(
            r"(?<=[?&])([^&=]+)=[^&]*",
            lambda pair: pair[0] if _HARMLESS.match(pair[0]) else f"{pair[1]}=...",
            rest,
        )

    return re.sub(r"://\S+", redact, text)
