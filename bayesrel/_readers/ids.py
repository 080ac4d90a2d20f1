"""Ids of traces and spans. They are always text, and one id is spelt one way whatever wrote it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from bayesrel._support.jit import compiled

# Shorter ids are kept letter for letter, so that "007" is not "7".
_LEAST_HEX_DIGITS = 12
EMPTY_HASH = (0xCBF29CE484222325 ^ 0xCBF29CE4) - 2**64
"""What `hashes` gives for the empty text."""
_IS_HEX = np.array([chr(byte) in "0123456789abcdefABCDEF" for byte in range(256)])


def buffers(texts: pa.Array) -> tuple[Any, Any]:
    """View an array of `pa.string()` as its bytes and the offsets of its items."""
    _, offsets, data = texts.buffers()
    views = (
        np.frombuffer(data or b"", np.uint8),
        np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset),
    )
    for view in views:
        view.flags.writeable = False  # Else numba would compile each loop for both kinds.
    return views


def canonical(texts: pa.Array) -> pa.Array:
    """Strip spaces, and write long hexadecimal ids in lower case with no `0x` and no leading zeros."""
    data, offsets = _canonical(*buffers(texts.fill_null("")))
    return pa.Array.from_buffers(pa.string(), len(texts), [None, pa.py_buffer(offsets), pa.py_buffer(data)])


def hashes(texts: pa.Array) -> Any:
    """Give a 64-bit hash of each id, to match spans within one trace."""
    return _hashes(*buffers(texts), False)


def families(texts: pa.Array) -> Any:
    """Hash canonical trace ids so that one of 128 bits and its low 64 bits have the same hash."""
    return _hashes(*buffers(texts), True)


@compiled()
def _canonical(data: Any, offsets: Any) -> tuple[Any, Any]:
    out = np.empty(offsets[-1] - offsets[0], np.uint8)
    ends = np.zeros(len(offsets), np.int32)
    used = np.uint64(0)  # Unsigned indices spare numba its test for negative ones.
    for i in range(len(offsets) - 1):
        low, high = np.int64(offsets[i]), np.int64(offsets[i + 1])
        while low < high and data[low] <= 32:
            low += 1
        while low < high and data[high - 1] <= 32:
            high -= 1
        digits = low + 2 if high - low > 2 and data[low] == 48 and data[low + 1] | 32 == 120 else low
        is_hex = high - digits >= _LEAST_HEX_DIGITS
        for k in range(digits, high):
            is_hex &= _IS_HEX[data[np.uint64(k)]]
        if is_hex:
            low = digits
            while low < high - 1 and data[low] == 48:
                low += 1
        lower = np.uint8(32 if is_hex else 0)
        for k in range(low, high):
            out[used] = data[np.uint64(k)] | lower
            used += np.uint64(1)
        ends[i + 1] = used
    return out[: ends[-1]], ends


@compiled()
def _hashes(data: Any, offsets: Any, low_bits: bool) -> Any:
    out = np.empty(len(offsets) - 1, np.int64)
    for i in range(len(out)):
        low, high = np.int64(offsets[i]), np.int64(offsets[i + 1])
        if low_bits and 16 < high - low <= 32:
            is_hex = True
            for k in range(low, high):
                is_hex &= _IS_HEX[data[np.uint64(k)]]
            if is_hex:
                low = high - 16
                while low < high - 1 and data[low] == 48:
                    low += 1
        value = np.uint64(0xCBF29CE484222325)  # FNV-1a.
        for k in range(low, high):
            value = (value ^ np.uint64(data[np.uint64(k)])) * np.uint64(0x100000001B3)
        out[i] = value ^ (value >> np.uint64(32))
    return out


@compiled()
def compare(data: Any, offsets: Any, a: int, b: int) -> int:
    """Order two ids: those of hex or decimal digits first, by value, then the others alphabetically."""
    length_a, length_b = offsets[a + 1] - offsets[a], offsets[b + 1] - offsets[b]
    number_a = number_b = True
    for k in range(offsets[a], offsets[a + 1]):
        number_a &= _IS_HEX[data[k]]
    for k in range(offsets[b], offsets[b + 1]):
        number_b &= _IS_HEX[data[k]]
    if number_a != number_b:
        return -1 if number_a else 1
    if not number_a or length_a == length_b:
        for k in range(min(length_a, length_b)):
            if data[offsets[a] + k] != data[offsets[b] + k]:
                return -1 if data[offsets[a] + k] < data[offsets[b] + k] else 1
    return length_a - length_b
