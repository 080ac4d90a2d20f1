"""Reading from a mock of Jaeger's query API gives what reading all its traces from a file does."""

import base64
import gzip
import json
import random
import threading
import time
import traceback
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

import bayesrel as br
from tests.readers import writers
from tests.readers.reference import Span

SECRET = "s3cr3t-t0ken"
FIRST = 1_700_000_000


def traces(starts, calls=2, step=1000):
    """Make a run at each microsecond after FIRST: web, then its calls of itself. Every seventh fails."""
    spans = []
    for run, start in enumerate(starts, 1):
        for call in range(calls + 1):
            begin, parent = FIRST * 10**9 + 1000 * (start + call * step), f"{1:016x}" if call else None
            end = begin + 1000 * (step if call else step * (calls + 2))
            spans.append(
                Span(f"{run:032x}", f"{call + 1:016x}", parent, "web", begin, end, run % 7 == 0, "x", "child")
            )
    return json.loads(writers.jaeger(spans))["data"]


SECONDS = traces(range(0, 300 * 10**6, 10**6))


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.headers)
        url = urlsplit(self.path)
        if self.server.meddle(self, len(self.server.requests)):
            return
        if url.path.endswith("/api/services"):
            data = ["web", "db"]
        elif url.path.endswith("/api/traces"):
            data = self.server.search(dict(parse_qsl(url.query)))
        else:
            data = [each for each in self.server.held if each["traceID"] == url.path.rpartition("/")[2]]
        self.send(
            200, gzip.compress(json.dumps({"data": data}, indent=0).encode(), 1), Content_Encoding="gzip"
        )

    def send(self, status, body=b"", **headers):
        self.send_response(status)
        for name, value in {"Content_Length": len(body), **headers}.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body)
        return True

    def log_message(self, *arguments):
        pass


class Mock(ThreadingHTTPServer):
    def __init__(self, held, store="newest", cap=10**9, meddle=lambda handler, count: False):
        super().__init__(("127.0.0.1", 0), Handler)
        self.held, self.store, self.cap, self.meddle, self.requests = held, store, cap, meddle, []
        self.origin = f"http://127.0.0.1:{self.server_port}"
        self.url = f"{self.origin}/api/traces?service=web&limit=40"

    def search(self, query):
        first, last, limit = int(query["start"]), int(query["end"]), min(int(query["limit"]), self.cap)
        if self.store == "cassandra":  # It leaves out both ends, and limits the rows of its index.
            first, last = first + 1, last - 1
        elif self.store == "milliseconds":
            first, last = first // 1000 * 1000, last // 1000 * 1000 + 999
        elif self.store == "timeless":
            first, last = 0, 2**63
        rows = [(span["startTime"], place) for place, each in enumerate(self.held) for span in each["spans"]]
        rows = sorted((row for row in rows if first <= row[0] <= last), reverse=self.store != "oldest")
        if self.store == "shuffled":
            random.Random(first + last).shuffle(rows)
        places = list(
            dict.fromkeys(place for _, place in rows[: 3 * limit if self.store == "cassandra" else None])
        )
        return [self.held[place] for place in places[:limit] if query["service"] == "web"]


@pytest.fixture
def serve(monkeypatch):
    monkeypatch.setattr("bayesrel._readers.servers.client._PAUSES", (0, 0, 0, 0))
    monkeypatch.delenv("BAYESREL_JAEGER_HEADER", raising=False)
    with ExitStack() as stack:

        def start(held=SECONDS, **settings):
            server = stack.enter_context(Mock(held, **settings))
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
            stack.callback(server.shutdown)
            return server

        yield start


def cautions(evidence):
    return [each.code for each in evidence.findings if each.severity == "caution"]


@pytest.mark.parametrize("cap", [10**9, 13])
@pytest.mark.parametrize("store", ["newest", "oldest", "shuffled", "cassandra", "milliseconds"])
def test_every_trace_is_read_once_whatever_the_store_keeps(serve, tmp_path, store, cap):
    draw = random.Random(1)
    held = traces([draw.randrange(400) * 2500 + draw.randrange(2) for _ in range(150)], calls=5)
    (tmp_path / "all.json").write_text(json.dumps({"data": held}))
    evidence = br.read(serve(held, store=store, cap=cap).url)
    assert evidence.runs == 150
    assert evidence == br.read(tmp_path / "all.json")


@pytest.mark.parametrize("runs", [1, 20, 40, 100])
def test_a_whole_reading_of_a_round_number_raises_no_caution(serve, runs):
    evidence = br.read(serve(SECONDS[:runs]).url)
    assert (evidence.runs, cautions(evidence)) == (runs, [])


def test_two_searches_that_overlap_count_a_trace_once(serve):
    assert br.read(serve(SECONDS[:50]).url, serve(SECONDS[30:80]).url).runs == 80


def test_more_ties_than_a_page_holds(serve):
    evidence = br.read(serve(traces([0, *[50] * 99, 51, 99], calls=0)).url)
    assert (evidence.runs, cautions(evidence)) == (102, [])


@pytest.mark.parametrize(("held", "store"), [(traces([7] * 90, calls=0), "newest"), (SECONDS, "timeless")])
def test_a_cap_that_narrowing_cannot_get_round_raises_a_caution(serve, held, store):
    assert cautions(br.read(serve(held, store=store, cap=30).url)) == ["reply-at-limit"]


def test_a_trace_that_grows_meanwhile_is_read_whole(serve):
    def finish(handler, count):
        handler.server.held = (
            SECONDS[:9] if count > 1 else [{**t, "spans": t["spans"][1:]} for t in SECONDS[:9]]
        )

    assert br.read(serve(meddle=finish).url) == br.read(serve(SECONDS[:9]).url)


@pytest.mark.parametrize(
    ("rest", "options", "runs"),
    [
        ("", {"since": "2023-11-14T22:13:30", "until": "2023-11-14T22:15:00"}, 90),
        (f"&start={FIRST + 10}000000&end={FIRST + 59}500000&lookback=1h", {}, 50),
        (f"&end={FIRST + 200}500000&lookback=2m", {}, 120),
        (f"&end={FIRST + 59}500000", {"since": "2023-11-14T22:14:00"}, 20),
    ],
)
def test_the_period(serve, rest, options, runs):
    assert br.read(f"{serve().origin}/jaeger/search?service=web{rest}", **options).runs == runs


def test_a_search_by_outcome_raises_a_caution(serve):
    assert cautions(br.read(serve().url + "&maxDuration=1s")) == ["search-by-outcome"]
    assert cautions(br.read(serve().url + '&maxDuration=&tags={"version":"2"}')) == []


def test_explain_asks_only_for_its_trace(serve):
    server = serve()
    assert br.explain(f"{7:032x}", server.url).outcome == "failed"
    assert len(server.requests) == 1
    assert br.read(f"{server.origin}/trace/{7:032x}").runs == 1


def test_compare_takes_two_urls(serve, cli):
    outcome = cli("compare", serve().url, serve(SECONDS[:70]).url, "--seed", 1)
    assert (outcome.status, "300" in outcome.out, "70" in outcome.out) == (0, True, True)


FAULTS = {
    "answered 503": lambda handler: handler.send(503),
    "connection failed": lambda handler: True,
    "cut short": lambda handler: handler.send(200, b'{"data": [{"spans"', Content_Length=999),
    "reports an error": lambda handler: handler.send(
        200, json.dumps({"data": SECONDS[:3], "errors": [{"msg": "a shard failed"}]}).encode()
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_passing_fault_is_retried(serve, fault):
    server = serve(meddle=lambda handler, count: count in (3, 4) and FAULTS[fault](handler))
    assert br.read(server.url).runs == 300


@pytest.mark.parametrize("fault", FAULTS)
def test_a_server_that_stops_halfway_gives_no_fit(serve, cli, tmp_path, fault):
    server = serve(meddle=lambda handler, count: count > 6 and FAULTS[fault](handler))
    outcome = cli("fit", server.url, "--out", tmp_path / "fit.nc")
    assert (outcome.status, outcome.out, list(tmp_path.iterdir())) == (2, "", [])
    assert fault in " ".join(outcome.err.split())
    assert len(server.requests) == 6 + 5


def test_a_silent_server_times_out(serve, monkeypatch):
    monkeypatch.setenv("BAYESREL_JAEGER_TIMEOUT", "0.02")
    with pytest.raises(br.InputError, match="no whole reply came within"):
        br.read(serve(meddle=lambda handler, count: time.sleep(0.5) or True).url)


@pytest.mark.parametrize(
    ("rest", "says"),
    [
        ("", "name a service.*'db', 'web'"),
        ("/api/traces?service=wbe", "no such traces.*Did you mean 'web'"),
        ("/api/traces?service=web&service=db", "one service at a time"),
        ("/api/traces?service=web&start=monday", "microseconds after 1970"),
        ("/api/traces?service=web&start=9&end=1", "starts after it ends"),
        ("/export.json", "only local files"),
        ("x/api/traces", "not a valid URL"),
    ],
)
def test_what_cannot_be_asked_is_refused(serve, rest, says):
    with pytest.raises(br.InputError, match=says):
        br.read(serve().origin + rest)


def test_credentials_are_sent_and_never_shown_or_saved(serve, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESREL_JAEGER_HEADER", f"X-API-Key: {SECRET}\nX-Tenant: shop")
    server = serve()
    url = server.url.replace("//", f"//me:{SECRET}@") + f"&maxDuration=1s&token={SECRET}"
    fitted = cli("fit", url, "--seed", 1, "--json", "--out", tmp_path / "fit.nc")
    counted = cli("count", url, "--out", tmp_path / "counts.toml")
    assert server.url in fitted.out
    shown = [
        fitted,
        counted,
        br.load(tmp_path / "fit.nc"),
        *(path.read_bytes() for path in tmp_path.iterdir()),
    ]
    assert SECRET not in repr(shown)
    basic = "Basic " + base64.b64encode(f"me:{SECRET}".encode()).decode()
    sent = {(each["X-API-Key"], each["X-Tenant"], each["Authorization"]) for each in server.requests}
    assert sent == {(SECRET, "shop", basic)}


@pytest.mark.parametrize(
    ("header", "status", "says"),
    [
        (f"Authorization: Bearer {SECRET}", 401, "refused the credentials"),
        (f"Authorization: Bearer {SECRET}", 400, "answered 400"),
        (f"Authorization: Bearer {SECRET}", 200, "a page to sign in"),
        (f"Bearer {SECRET}", 200, "must be a name and a value"),
        ("", 401, "Set BAYESREL_JAEGER_HEADER"),
    ],
)
def test_errors_keep_the_secret_though_the_server_echoes_it(serve, monkeypatch, header, status, says):
    monkeypatch.setenv("BAYESREL_JAEGER_HEADER", header)
    server = serve(meddle=lambda handler, count: handler.send(status, f"<p>bad {SECRET}".encode()))
    with pytest.raises(br.InputError, match=says) as caught:
        br.read(server.url)
    assert SECRET not in "".join(traceback.format_exception(caught.value))
    assert len(server.requests) <= 1


@pytest.mark.parametrize(("command", "times"), [("compare", 3), ("correlations", 1)])
def test_a_url_in_the_wrong_place_is_shown_without_its_secrets(serve, cli, command, times):
    url = serve().url.replace("//", f"//me:{SECRET}@") + f"&token={SECRET}"
    outcome = cli(command, *[url] * times)
    assert (outcome.status, "service=web" in outcome.err, SECRET in outcome.err) == (2, True, False)


def test_credentials_follow_a_redirect_only_within_their_server(serve, monkeypatch):
    monkeypatch.setenv("BAYESREL_JAEGER_HEADER", f"Authorization: Bearer {SECRET}")

    def move(to):
        return lambda handler, count: (
            handler.path.startswith("/api") and handler.send(302, Location=to + handler.path)
        )

    other = serve(SECONDS[:5], meddle=move("/moved"))
    assert br.read(serve(meddle=move(other.origin)).url).runs == 5
    assert {each["Authorization"] for each in other.requests} == {None}
    same = serve(SECONDS[:5], meddle=move("/moved"))
    assert br.read(same.url).runs == 5
    assert {each["Authorization"] for each in same.requests} == {f"Bearer {SECRET}"}


def test_a_split_asks_the_server_once(serve):
    held = json.loads(json.dumps(SECONDS[:30]))
    for each in held[::2]:
        each["spans"][0]["operationName"] = "y"
    br.read((once := serve(held)).url)
    found = br.compare((server := serve(held)).url, split="operation=x,y", random_seed=1).to_dict()
    assert (found["a"]["runs"], found["b"]["runs"]) == (15, 15)
    assert len(server.requests) == len(once.requests)
