"""Damage an input as accidents do: by the byte, by the word, by the line, and inside its container."""

import io
import os
import random
import re
import traceback
import warnings
import zipfile

ROUNDS = int(os.environ.get("BAYESREL_FUZZ", "30"))
"""How many damaged inputs each parser gets. Raise it for a longer search."""

WORDS = [
    *("0", "-0", "-1", "1", "2", "0.5", "1.0", "1,5", "1.234", "1 000", "50%", "0x10", "\u0663", "\u00b2"),
    *("1e-300", "1e300", "1e999", "1e-999", "1e99999999999999999999", "nan", "sNaN", "inf", "-inf"),
    *(str(2**63 - 1), str(-(2**63)), str(2**64), "8999999999999999999", "-8999999999999999999", "9" * 400),
    *("null", "true", "[]", "{}", "[[]]", '""', '"end"', '"\\ud800"', '"\\u0000"', "{'a'", '{"a":1}'),
    *("0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59Z", "1677-09-22", "2262-04-11", "31/02/24", "25:61"),
    *("1 Jan 2024 10:00 +9999", "10:00", "5 ms", "1e18 h", "1979-05-27", "end", "start", "failed", "end_"),
    *("", " ", "\0", "\ufeff", "\u00a0", "\u2028", "\x85", "\ue000", "\u00e9", "x" * 300),
    *"\"'\\,;:=#%[]{}()<>*?\t\r\n",
    "->",
]
_WORD = re.compile(rb'"[^"\n]*"|[\w.:+-]+')


def damaged(content, draw):
    """Make from one to three changes. A zip's own checks would hide most, so it is mostly changed inside."""
    if content.startswith(b"PK\3\4") and draw.random() < 0.8:
        return _inside_zip(content, draw)
    for _ in range(draw.choice([1, 1, 1, 2, 3])):
        content = draw.choice([_bytes, _word, _word, _word, _line])(content, draw)
    return content


def _bytes(content, draw):
    at, lost = draw.randrange(len(content) + 1), draw.choice([0, 1, 1, 1, 2, 8, len(content)])
    junk = draw.choice([b"", draw.randbytes(1), draw.randbytes(min(lost, 8)), draw.choice(WORDS).encode()])
    return content[:at] + junk + content[at + lost :]


def _word(content, draw):
    words = list(_WORD.finditer(content))
    if not words:
        return content
    old = draw.choice(words)
    new = draw.choice(words)[0] if draw.random() < 0.3 else draw.choice(WORDS).encode()
    if old[0].startswith(b'"') and not new.startswith(b'"') and draw.random() < 0.5:
        new = b'"' + new + b'"'
    if draw.random() < 0.2:
        return content.replace(old[0], new)
    return content[: old.start()] + new + content[old.end() :]


def _line(content, draw):
    lines = content.split(b"\n")
    at = draw.randrange(len(lines))
    lines[at : at + draw.choice([0, 1, len(lines)])] = draw.choices(lines, k=draw.randrange(2))
    return b"\n".join(lines)


def _inside_zip(content, draw):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(packed, "w") as new:
        names = old.namelist()
        chosen = draw.choice([name for name in names if "sheet" in name] * 12 + names)
        for name in names:
            new.writestr(name, damaged(old.read(name), draw) if name == chosen else old.read(name))
    return packed.getvalue()


def faults(content, attempt, rounds=ROUNDS):
    """Try a sound input and then damaged ones. Give one example of each kind of error or warning."""
    attempt(content)
    found = {}
    for seed in range(rounds):
        sample = damaged(content, random.Random(seed))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                attempt(sample)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = [frame for frame in frames if "site-packages" not in frame.filename][-1]
            kind = f"{type(error).__name__} at {os.path.basename(place.filename)}:{place.lineno}"
            shown = sample if len(sample) < 200 else "..."
            found.setdefault(kind, f"{kind}, seed {seed}, {shown!r}: {str(error)[:200]}")
    return list(found.values())
