"""Parse and write block diagrams, such as ``series(a, parallel(b, c))``. Nothing is evaluated."""

from __future__ import annotations

import json
import re
from typing import NoReturn

from bayesrel._evidence import Gate
from bayesrel._support.errors import InputError, suggestion

MOST_DEPTH = 100
_GATES = ("series", "parallel", "k_of_n")
_BARE = r"""[^\s(),"'\u2018\u2019\u201c\u201d]+"""
_TOKEN = re.compile(rf""""(?:[^"\\]|\\.)*+"|'[^']*+'|{_BARE}|\S""", re.DOTALL)


def parse_structure(text: str) -> Gate:
    """Read an expression of `series`, `parallel` and `k_of_n`, whose names may be quoted."""
    return _Parser(text).whole()


def structure_text(block: Gate | str) -> str:
    """Write the expression that parses to this diagram."""
    if isinstance(block, str):
        return block if re.fullmatch(_BARE, block) else json.dumps(block, ensure_ascii=False)
    inputs = ", ".join(map(structure_text, block.inputs))
    if block.k == len(block.inputs):
        return f"series({inputs})"
    return f"parallel({inputs})" if block.k == 1 else f"k_of_n({block.k}, {inputs})"


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = [*((match[0], match.start()) for match in _TOKEN.finditer(text)), ("", len(text))]
        self.at = 0

    @property
    def token(self) -> str:
        return self.tokens[self.at][0]

    def whole(self) -> Gate:
        block = self.block(1)
        if self.token:
            self.expected("the end of the expression")
        return Gate(1, (block,)) if isinstance(block, str) else block

    def block(self, depth: int) -> Gate | str:
        if self.token and self.tokens[self.at + 1][0] == "(":
            return self.gate(depth)
        name = self.name()
        self.at += 1
        return name

    def name(self) -> str:
        token = self.token
        if re.fullmatch(_BARE, token):
            return token
        if len(token) < 2:
            self.expected("a name or a block")
        try:
            name = token[1:-1] if token[0] == "'" else json.loads(token, strict=False)
            name.encode()
        except ValueError:
            self.refuse("this name has a bad escape. Write a backslash as two.")
        return name

    def gate(self, depth: int) -> Gate:
        kind, opened = self.token.lower(), self.at
        if kind not in _GATES:
            self.refuse(f"unknown block {self.token!r}. {suggestion(kind, _GATES)}")
        if depth > MOST_DEPTH:
            self.refuse(f"blocks may be nested {MOST_DEPTH} deep at most.")
        self.at += 2
        k = self.threshold() if kind == "k_of_n" else 1
        inputs = [self.block(depth + 1)]
        while self.took(",") and self.token != ")":
            inputs.append(self.block(depth + 1))
        if not self.took(")"):
            self.expected("a comma or a closing bracket", " A name with spaces needs quotes.")
        if not 1 <= k <= len(inputs):
            self.at = opened
            self.refuse(f"k must be from 1 to the number of inputs, {len(inputs)}, not {k}.")
        return Gate(len(inputs) if kind == "series" else k, tuple(inputs))

    def threshold(self) -> int:
        if not re.fullmatch(r"[0-9]{1,9}", self.token):
            self.expected("how many inputs must work, as in k_of_n(2, a, b, c)")
        k = int(self.token)
        self.at += 1
        if not self.took(","):
            self.expected("a comma")
        return k

    def took(self, mark: str) -> bool:
        found = self.token == mark
        self.at += found
        return found

    def expected(self, what: str, after_name: str = "") -> NoReturn:
        token = self.token
        hint = after_name if re.fullmatch(_BARE, token) else ""
        if token and token in "\"'\u2018\u2019\u201c\u201d":
            hint = " Quotes must be straight ones, in pairs."
        self.refuse(f"expected {what}, but found {repr(token[:40]) if token else 'nothing more'}.{hint}")

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"at character {self.tokens[self.at][1] + 1}: {cause}")
