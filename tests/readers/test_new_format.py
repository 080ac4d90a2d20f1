"""One new module in `_readers/formats` is all that a new format of traces takes."""

import gzip
import json
import sys

import pytest

import bayesrel as br
from bayesrel._readers import formats
from tests.readers import writers
from tests.readers.writers import frame, save, simulated_spans, substance

SPANS = simulated_spans(3, traces=12)

# Its key `spans` is one of Jaeger's too.
JSON_MODULE = """
import msgspec

from bayesrel._readers.batches import FAILED, UNSTATED
from bayesrel._readers.formats.base import JsonFormat

class Record(msgspec.Struct):
    spans: list[tuple[str, str, str | None, str, int, int, bool, str]]

def read(raw, spans):
    for *ids, service, start, end, error, operation in msgspec.json.decode(raw, type=Record).spans:
        meaning = spans.meaning(FAILED if error else UNSTATED, {})
        spans.add((*ids, service, operation, start, end, meaning, 0, None))

FORMAT = JsonFormat("rows of spans", lambda keys: "spans" in keys, read)
"""
# Its lines look like TOML.
TEXT_MODULE = """
from bayesrel._readers.batches import FAILED, UNSTATED
from bayesrel._readers.formats.base import FileFormat, Malformed

def read(blocks, source, spans):
    for line in b"".join(blocks).decode().splitlines():
        if not line.startswith("span="):
            raise Malformed(f"{line!r} is no span")
        *ids, service, start, end, error, operation = line.removeprefix("span=").split(" ")
        meaning = spans.meaning(FAILED if error == "True" else UNSTATED, {})
        spans.add((*ids, service, operation, int(start), int(end), meaning, 0, None))
        if spans.full:
            yield from spans.drain()

FORMAT = FileFormat("a log of spans", lambda head: head.startswith(b"span="), read)
"""


def as_json(spans):
    return "".join(json.dumps({"spans": [span[:8]]}) + "\n" for span in spans)


def as_text(spans):
    return "".join("span=" + " ".join(map(str, span[:8])) + "\n" for span in spans)


@pytest.fixture
def add(tmp_path_factory, monkeypatch):
    """Put a module on the package's path, as if it lay in its folder."""

    def added(module):
        folder = save(tmp_path_factory.mktemp("formats"), module, "newcomer.py").parent
        monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(folder)])
        formats.known.cache_clear()

    yield added
    sys.modules.pop(f"{formats.__name__}.newcomer", None)
    formats.known.cache_clear()


@pytest.mark.parametrize(
    ("module", "write"), [(JSON_MODULE, as_json), (TEXT_MODULE, as_text)], ids=["json", "text"]
)
def test_one_module_adds_a_format(add, cli, tmp_path, module, write):
    path = save(tmp_path, gzip.compress(write(SPANS[::2]).encode()), "new")
    save(tmp_path, writers.jaeger(SPANS[1::2]), "old")
    assert cli("count", path).status == 2
    add(module)
    assert substance(br.read(tmp_path)) == substance(br.read(frame(SPANS)))
    options = {"component": "operation", "entry": "x"}
    assert substance(br.read(tmp_path, **options)) == substance(br.read(frame(SPANS), **options))
    assert cli("count", tmp_path, "--explain", SPANS[0].trace).status == 0


def test_its_refusals_name_the_file(add, tmp_path):
    add(TEXT_MODULE)
    with pytest.raises(br.InputError, match=r"day\.log: can't be read as a log of spans: 'oops' is no span"):
        br.read(save(tmp_path, as_text(SPANS) + "oops\n", "day.log"))
