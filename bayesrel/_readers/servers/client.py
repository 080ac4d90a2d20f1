"""GET JSON from a server, with time-outs and bounded retries, and without giving away its credentials."""

from __future__ import annotations

import base64
import gzip
import http.client
import io
import math
import os
import re
import ssl
import time
import urllib.error
import urllib.request
import zlib
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import SplitResult, unquote, urlencode, urlsplit

from bayesrel._readers import limits
from bayesrel._support.errors import InputError

HEADER = "BAYESREL_JAEGER_HEADER"
TIMEOUT = "BAYESREL_JAEGER_TIMEOUT"
_PAUSES = (0.5, 1.0, 2.0, 4.0)
"""Seconds before each retry."""
_LONGEST_PAUSE = 30
_TRANSIENT = {408, 429, 500, 502, 503, 504}
_HEADER_LINE = re.compile(r"([\w-]+):[ \t]*([ -~]+)", re.ASCII)

T = TypeVar("T")


class Transient(Exception):
    """A failure that another try may not meet."""

    def __init__(self, cause: str, pause: float = 0) -> None:
        super().__init__(cause)
        self.pause = pause


class NotFound(InputError):
    """The server answered 404."""


class Client:
    """Asks one server. `name` stands for it in errors."""

    def __init__(self, url: SplitResult, name: str) -> None:
        self.name = name
        self.origin = f"{url.scheme}://{url.netloc.rpartition('@')[2]}"
        self.credentials = _credentials(url)
        self.secrets = {unquote(url.password or url.username or "")}
        for value in self.credentials.values():
            self.secrets |= {value, value.split()[-1]}
        self.timeout = _timeout()
        on_this_machine = url.hostname in ("localhost", "127.0.0.1", "::1")
        proxies = urllib.request.ProxyHandler({} if on_this_machine else None)
        self.opener = urllib.request.build_opener(proxies, _Redirects(self.credentials))

    def get(self, path: str, query: list[tuple[str, Any]], parse: Callable[[bytes], T]) -> T:
        """Fetch and parse a reply. Either step may raise `Transient`, to have both tried again."""
        url = self.origin + path + (f"?{urlencode(query)}" if query else "")
        pauses = list(_PAUSES)
        while True:
            try:
                return parse(self._body(url))
            except Transient as failure:
                if not pauses:
                    raise InputError(
                        f"{self.name}: gave up after {len(_PAUSES) + 1} tries, and counted nothing: "
                        f"{failure}."
                    ) from None
                time.sleep(max(pauses.pop(0), min(failure.pause, _LONGEST_PAUSE)))

    def quoted(self, said: object) -> str:
        """Quote what the server said, which may echo the request."""
        text = str(said)
        for secret in sorted(filter(None, self.secrets), key=len, reverse=True):
            text = text.replace(secret, "***")
        return repr(" ".join(text.split())[:200])

    def _body(self, url: str) -> bytes:
        request = urllib.request.Request(
            url, headers={"Accept": "application/json", "Accept-Encoding": "gzip"}
        )
        for name, value in self.credentials.items():
            request.add_unredirected_header(name, value)
        deadline = time.monotonic() + self.timeout
        try:
            try:
                reply = self.opener.open(request, timeout=self.timeout)
            except urllib.error.HTTPError as refusal:
                reply = refusal
            with reply:
                body = self._read(reply, deadline)
        except (OSError, EOFError, ValueError, zlib.error, http.client.HTTPException) as error:
            if isinstance(error, InputError):
                raise
            raise self._failure(error) from None
        if reply.status != 200:
            raise self._refusal(reply.status, reply.headers, body)
        return body

    def _read(self, reply: Any, deadline: float) -> bytes:
        """Read to the end, unless the reply trickles past the deadline or is too large to hold."""
        most = limits.MOST_VALUE_BYTES
        held = io.BytesIO()
        while held.tell() <= most and (block := reply.read1(1 << 20)):
            held.write(block)
            if time.monotonic() > deadline:
                raise TimeoutError
        body = held.getvalue()
        if len(body) <= most and reply.headers.get("Content-Encoding") == "gzip":
            body = gzip.GzipFile(fileobj=io.BytesIO(body)).read(most + 1)
        if len(body) > most:
            raise InputError(
                f"{self.name}: a reply is larger than {most >> 20:,} MiB. Put a smaller limit= in the URL."
            )
        return body

    def _failure(self, error: Exception) -> Exception:
        cause = error.reason if isinstance(error, urllib.error.URLError) else error
        if isinstance(cause, ssl.SSLCertVerificationError):
            return InputError(
                f"{self.name}: its certificate is not trusted: {cause.verify_message}. To trust a private "
                "authority, set SSL_CERT_FILE."
            )
        if isinstance(cause, TimeoutError):
            return Transient(f"no whole reply came within {self.timeout:g} s, which {TIMEOUT} sets")
        return Transient(f"the connection failed: {self.quoted(getattr(cause, 'strerror', None) or cause)}")

    def _refusal(self, status: int, headers: Any, body: bytes) -> Exception:
        if status in (401, 403):
            advice = (
                "It refused the credentials, or redirected to another host, where they are not sent"
                if self.credentials
                else f"Set {HEADER} to a header such as 'Authorization: Bearer TOKEN'"
            )
            return InputError(f"{self.name}: the server answered {status}. {advice}.")
        said = f"the server answered {status}: {self.quoted(body.decode(errors='replace'))}"
        if status in _TRANSIENT:
            pause = headers.get("Retry-After", "")
            return Transient(said, float(pause) if pause.isdecimal() else 0)
        return (NotFound if status == 404 else InputError)(f"{self.name}: {said}.")


class _Redirects(urllib.request.HTTPRedirectHandler):
    """Sends credentials on only while the scheme, host and port stay the same."""

    def __init__(self, credentials: dict[str, str]) -> None:
        self.credentials = credentials

    def redirect_request(self, req: Any, fp: Any, code: int, msg: str, headers: Any, newurl: str) -> Any:
        old, new = urlsplit(req.full_url), urlsplit(newurl)
        if new.scheme not in ("https", old.scheme):
            return None
        request: Any = super().redirect_request(req, fp, code, msg, headers, newurl)
        for name, value in self.credentials.items():
            if old[:2] == new[:2] and req.has_header(name):
                request.add_unredirected_header(name, value)
        return request


def _credentials(url: SplitResult) -> dict[str, str]:
    """Gather the headers in the environment, one a line, and any user and password in the URL."""
    headers = {}
    for line in filter(None, map(str.strip, os.environ.get(HEADER, "").splitlines())):
        if not (found := _HEADER_LINE.fullmatch(line)):
            raise InputError(f"{HEADER} must be a name and a value, as in 'Authorization: Bearer TOKEN'.")
        headers[found[1].capitalize()] = found[2]  # As urllib spells it.
    if url.username or url.password:
        pair = f"{unquote(url.username or '')}:{unquote(url.password or '')}"
        headers["Authorization"] = f"Basic {base64.b64encode(pair.encode(errors='replace')).decode()}"
    return headers


def _timeout() -> float:
    text = os.environ.get(TIMEOUT) or "60"
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds <= 86_400:
        raise InputError(f"{TIMEOUT} must be a number of seconds, above 0 and up to a day, not {text!r}.")
    return seconds
