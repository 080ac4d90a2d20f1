"""A shop of small HTTP services on loopback, traced by the OpenTelemetry SDK, with errors injected.

Its callers retry, fall back and ignore, and either of two price services will do. One thing breaks the call
model on purpose: the database refuses calls beyond its quota.
"""

from __future__ import annotations

import random
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from opentelemetry import context, propagate
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from opentelemetry.trace import NoOpTracer, SpanKind, StatusCode

ERROR_RATES = {
    "web": 0.0,
    "auth": 0.0,
    "audit": 0.0,
    "catalog": 0.005,
    "orders": 0.005,
    "db": 0.02,
    "cache": 0.04,
    "ads": 0.05,
    "payments": 0.08,
    "price-a": 0.08,
    "price-b": 0.08,
}
_QUOTA = 20
"""The database may save up so many calls. It gains one with each request to the shop."""


class Shop:
    """The services. One that is `down` holds its port and does not listen, so connections are refused."""

    def __init__(self, rates: Mapping[str, float], down: str | None, seed: str, traced: bool) -> None:
        self.rates, self.down, self.quota = rates, down, _QUOTA
        self.dice = {name: random.Random(f"{seed} {name}") for name in rates}
        self.spans, self.ports = InMemorySpanExporter(), {}
        self.tracers = {name: self._tracer(name) if traced else NoOpTracer() for name in rates}

    def _tracer(self, name):
        provider = TracerProvider(resource=Resource({"service.name": name}), shutdown_on_exit=False)
        provider.add_span_processor(SimpleSpanProcessor(self.spans))
        return provider.get_tracer("shop")

    def work(self, name: str, path: str) -> bool:
        """Do what a service does with a request, and tell whether it succeeded."""
        if self.dice[name].random() < self.rates[name]:
            return False

        def call(callee):
            return self.call(name, callee)

        if name == "web":
            self.quota = min(self.quota + 1, _QUOTA)
            if not call("catalog"):
                return False
            if path == "/checkout":
                return call("auth") and call("orders")
            call("ads")
            here = context.get_current()
            with ThreadPoolExecutor(2) as both:
                return any(list(both.map(lambda each: self.call(name, each, here), ("price-a", "price-b"))))
        if name == "catalog":
            return call("cache") or call("db")
        if name == "orders":
            done = (call("payments") or call("payments")) and call("db")
            if done:
                call("audit")
            return done
        if name == "db":
            allowed = self.quota > 0
            self.quota -= allowed
            return allowed
        return True

    def call(self, caller: str, callee: str, parent: context.Context | None = None) -> bool:
        """Call a service within a client's span."""
        tracer, headers = self.tracers[caller], {}
        attributes = {"http.request.method": "GET", "peer.service": callee}
        with tracer.start_as_current_span("GET", parent, SpanKind.CLIENT, attributes) as span:
            propagate.inject(headers)
            try:
                status = self.get(callee, "/", headers)
            except ConnectionRefusedError as error:
                span.set_attribute("error.type", type(error).__name__)
                span.set_status(StatusCode.ERROR)
                return False
            return _record(span, status)

    def get(self, name: str, path: str, headers: Mapping[str, str]) -> int:
        """Give the status of one request."""
        with closing(HTTPConnection("127.0.0.1", self.ports[name], timeout=60)) as connection:
            connection.request("GET", path, headers=headers)
            return connection.getresponse().status

    @contextmanager
    def serving(self, name: str) -> Iterator[None]:
        """Run one service."""
        shop = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                parent, tracer = propagate.extract(self.headers), shop.tracers[name]
                with tracer.start_as_current_span(f"GET {self.path}", parent, SpanKind.SERVER) as span:
                    status = 200 if shop.work(name, self.path) else 503
                    _record(span, status)
                self.send_response_only(status)
                self.end_headers()

        with HTTPServer(("127.0.0.1", 0), Handler, bind_and_activate=False) as server:
            server.server_bind()
            self.ports[name] = server.server_port
            if name == self.down:
                yield
                return
            server.server_activate()
            threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
            try:
                yield
            finally:
                server.shutdown()


def _record(span, status: int) -> bool:
    span.set_attribute("http.response.status_code", status)
    if status >= 500:
        span.set_status(StatusCode.ERROR)
    return status < 500


def run(requests: int, down: str | None = None, worse: str | None = None, traces: Path | None = None) -> int:
    """Browse and check out in turn, with a service down or ten times worse, and count the failed requests."""
    rates = {name: rate * (10 if name == worse else 1) for name, rate in ERROR_RATES.items()}
    shop = Shop(rates, down, f"{down} {worse} {requests}", traces is not None)
    with ExitStack() as services:
        for name in rates:
            services.enter_context(shop.serving(name))
        failed = sum(shop.get("web", ("/browse", "/checkout")[i % 2], {}) >= 500 for i in range(requests))
    if traces is not None:
        traces.write_text("".join(f"{span.to_json(None)}\n" for span in shop.spans.get_finished_spans()))
    return failed
