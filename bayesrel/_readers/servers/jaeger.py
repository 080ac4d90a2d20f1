"""Read the traces that a URL of Jaeger's query API asks for."""

from __future__ import annotations

import os
import re
import tempfile
import time
from contextlib import ExitStack, suppress
from typing import IO, Any
from urllib.parse import parse_qsl, quote, urlsplit

import msgspec
from msgspec import Struct

from bayesrel._evidence.findings import Finding, caution
from bayesrel._readers.options import Options
from bayesrel._readers.servers.client import Client, NotFound, Transient
from bayesrel._readers.servers.paging import Pager, Starts, Window
from bayesrel._readers.sources import Source
from bayesrel._support.arguments import advice
from bayesrel._support.errors import InputError, suggestion
from bayesrel._support.progress import progress
from bayesrel._support.urls import without_secrets

_PAGE, _SMALLEST_PAGE = 500, 20
_MARGIN = 60_000_000
"""Microseconds searched past `until`, since a run may reach the service some time after it starts."""
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
# After any base path: the API's search or one trace, the same two in the UI, or nothing.
_PATH = re.compile(r"(?:(.*?)/(?:api/traces|search|(?:api/traces|trace)/([0-9a-fA-F]{1,32})))?/?")
_EXAMPLE = "http://localhost:16686/api/traces?service=web"


class _Process(Struct, gc=False):
    serviceName: str | None = None


class _Span(Struct, gc=False):
    traceID: str
    startTime: int
    processID: str | None = None
    process: _Process | None = None


class _Trace(Struct, gc=False):
    spans: list[_Span] | None
    processes: dict[str, _Process] | None = None

    def starts(self, service: str | None) -> list[int]:
        """List when the service's spans start, or all spans if none is of that name."""
        spans, processes = self.spans or [], self.processes or {}
        owners = (span.process or processes.get(span.processID or "") or _Process() for span in spans)
        own = [span for span, owner in zip(spans, owners, strict=True) if owner.serviceName == service]
        return [span.startTime for span in own or spans]


class _Reply(Struct):
    data: list[msgspec.Raw] | None
    errors: Any = None


class _Spool:
    """A file with one trace a line. Of a trace that comes again, the copy with most spans is kept."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.kept: dict[str, tuple[int, int, int]] = {}

    def keep(self, trace: str, spans: int, raw: msgspec.Raw) -> None:
        before, offset, length = self.kept.get(trace, (0, 0, 0))
        if spans <= before:
            return
        if before:
            self.file.seek(offset)
            self.file.write(b" " * length)
            self.file.seek(0, os.SEEK_END)
        self.kept[trace] = (spans, self.file.tell(), len(raw))
        self.file.write(bytes(raw).replace(b"\n", b" ").replace(b"\r", b" ") + b"\n")


class _Query:
    """What a URL asks of which server."""

    def __init__(self, text: str, spool: _Spool) -> None:
        self.name, self.spool = without_secrets(text), spool
        try:
            url = urlsplit(text)
            valid = url.hostname and url.port != 0 and "@" not in url.path + url.query.partition("=")[0]
        except ValueError:
            valid = False
        if not valid:
            raise InputError(f"{self.name}: this is not a valid URL. Percent-encode any password in it.")
        if not (path := _PATH.fullmatch(url.path)):
            raise InputError(
                f"{self.name}: only local files are read, and Jaeger's query API, as in {_EXAMPLE}. "
                "Download it first."
            )
        self.api, self.trace = quote(path[1] or "", safe="/%") + "/api", path[2]
        pairs = parse_qsl(url.query)
        self.given = dict(pairs)
        if len({value for key, value in pairs if key == "service"}) > 1:
            raise InputError(f"{self.name}: Jaeger searches one service at a time. Give a URL for each.")
        self.filters = [pair for pair in pairs if pair[0] not in ("start", "end", "limit", "lookback")]
        self.client = Client(url, self.name)

    def fetch(self, options: Options, trace: str | None) -> list[Finding]:
        """Fill the spool, and say what casts doubt on it."""
        if self.trace or "traceID" in self.given:
            path = f"{self.api}/traces/{self.trace}" if self.trace else f"{self.api}/traces"
            self.client.get(path, self.filters, self._keep)
            return []
        if trace and re.fullmatch("[0-9a-fA-F]{1,32}", trace):
            with suppress(NotFound):
                if self.client.get(f"{self.api}/traces/{trace}", [], self._keep):
                    return []
        if "service" not in self.given:
            raise InputError(f"{self.name}: name a service, as in {_EXAMPLE}. {self._services('')}".strip())
        period = self._period(options)
        limit = max(self._number("limit") or _PAGE, _SMALLEST_PAGE)
        with progress("Fetching", period.last - period.first + 1, options.progressbar) as advance:
            cut = Pager(self._search, limit).read(period, advance)
        if not self.spool.kept:
            hint = self._services(self.given["service"])
            raise InputError(f"{self.name}: Jaeger has no such traces in the period. {hint}".strip())
        return self._doubts(cut)

    def _period(self, options: Options) -> Window:
        """Give the times that both the URL and the options allow."""
        ends = [self._number("end"), None if options.until is None else options.until // 1000 + _MARGIN]
        last = min((end for end in ends if end is not None), default=time.time_ns() // 1000)
        start, lookback = self._number("start"), self.given.get("lookback", "custom")
        if start is None and options.since is None and lookback != "custom":
            if not (found := re.fullmatch(r"([0-9]{1,9})([smhdw])", lookback)):
                raise InputError(f"{self.name}: lookback must be a time such as 30m, 1h or 2d.")
            start = last - (_MARGIN if last == ends[1] else 0) - int(found[1]) * _SECONDS[found[2]] * 10**6
        first = max(start or 0, (options.since or 0) // 1000, 0)
        if first > last:
            raise InputError(
                f"{self.name}: the period starts after it ends. "
                + advice("Check {since}, {until}, and any start and end in the URL.")
            )
        return Window(first, last)

    def _number(self, key: str) -> int | None:
        if key not in self.given:
            return None
        if not re.fullmatch("[0-9]{1,16}", self.given[key]):
            unit = "traces" if key == "limit" else "microseconds after 1970"
            raise InputError(f"{self.name}: {key} must be a whole number of {unit}.")
        return int(self.given[key])

    def _search(self, window: Window, limit: int) -> Starts:
        query = [*self.filters, ("start", window.first), ("end", window.last), ("limit", limit)]
        return self.client.get(f"{self.api}/traces", query, self._keep)

    def _keep(self, body: bytes) -> Starts:
        starts = {}
        for raw in self._data(body):
            try:
                trace = msgspec.json.decode(raw, type=_Trace, strict=False)
            except (msgspec.DecodeError, UnicodeError) as error:
                raise InputError(f"{self.name}: a trace can't be read as Jaeger JSON: {error}.") from None
            if trace.spans:
                starts[trace.spans[0].traceID] = trace.starts(self.given.get("service"))
                self.spool.keep(trace.spans[0].traceID, len(trace.spans), raw)
        return starts

    def _data(self, body: bytes) -> list[msgspec.Raw]:
        try:
            reply = msgspec.json.decode(body, type=_Reply)
        except (msgspec.DecodeError, RecursionError) as error:
            if not body.strip() or "truncated" in str(error):
                raise Transient("a reply was cut short") from None
            raise InputError(
                f"{self.name}: the reply is not from Jaeger's query API, and may be a page to sign in. It "
                f"begins {self.client.quoted(body.decode(errors='replace'))}."
            ) from None
        if reply.errors:
            raise Transient(f"Jaeger reports an error: {self.client.quoted(reply.errors)}")
        return reply.data or []

    def _services(self, wanted: str) -> str:
        """Suggest services, unless the server knows the one that is wanted or won't say."""
        try:
            raws = self.client.get(f"{self.api}/services", [], self._data)
            names = [msgspec.json.decode(raw, type=str) for raw in raws]
        except (InputError, msgspec.DecodeError):
            return ""
        return suggestion(wanted, names) if names and wanted not in names else ""

    def _doubts(self, cut: int) -> list[Finding]:
        found = []
        if cut:
            found.append(
                caution(
                    "reply-at-limit",
                    f"{self.name} gave {cut:,} traces for a time that can't be narrowed, and never more. "
                    "The server may have cut them at a limit of its own.",
                )
            )
        if any(
            key in ("minDuration", "maxDuration")
            or (key in ("tag", "tags") and re.search("error|status|exception", value, re.IGNORECASE))
            for key, value in self.filters
        ):
            found.append(
                caution(
                    "search-by-outcome",
                    f"{self.name} chooses traces by duration or status, so their share of failures is not "
                    "the system's. Take that out of the URL.",
                )
            )
        return found


def fetched(
    url: str, options: Options, scratch: ExitStack, trace: str | None = None
) -> tuple[Source, list[Finding]]:
    """Copy a URL's traces, or the one `trace`, to a file that is kept until `scratch` closes."""
    try:
        folder = scratch.enter_context(tempfile.TemporaryDirectory(prefix="bayesrel-"))
        with open(os.path.join(folder, "traces.jsonl"), "wb") as file:
            query = _Query(url, _Spool(file))
            findings = query.fetch(options, trace)
    except OSError as error:
        raise InputError(
            f"{without_secrets(url)}: can't be copied to the temporary folder: {error.strerror}. Set TMPDIR "
            "to a folder with room."
        ) from None
    return Source(query.name, file.name), findings
