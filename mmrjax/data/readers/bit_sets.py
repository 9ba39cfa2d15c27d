"""Sets of places in a text, with one bit for each byte, so that 64 are handled at once.

Place p is bit p % 64 of word p // 64. So `&`, `|` and `~` are intersection, union and complement.
"""

from typing import TypeAlias

import numpy as np
from jaxtyping import Int, UInt64

BitSet: TypeAlias = UInt64[np.ndarray, " words"]

_BYTE_BITS = 8
_WORD_BITS = 64
_LAST_BIT = _WORD_BITS - 1
# Work is done in blocks, so that the arrays in between stay in the processor's cache.
_BLOCK_PLACES = 2**18
_BLOCK_BYTES = _BLOCK_PLACES // _BYTE_BITS
_BLOCK_ENDS = 2**15


def of_character(text: memoryview, character: str) -> BitSet:
    """The places that hold an ASCII character. The last word always has room past the text."""
    raw = np.frombuffer(text, np.uint8)
    bits = np.zeros(len(text) // _WORD_BITS + 1, "<u8")
    as_bytes = bits.view(np.uint8)
    for start in range(0, len(raw), _BLOCK_PLACES):
        matches = raw[start : start + _BLOCK_PLACES] == ord(character)
        packed = np.packbits(matches, bitorder="little")
        first = start // _BYTE_BITS
        as_bytes[first : first + len(packed)] = packed
    return bits


def size(bits: BitSet) -> int:
    return int(np.bitwise_count(bits).sum())


def places(bits: BitSet) -> Int[np.ndarray, " places"]:
    """The set's places, in rising order."""
    result = np.empty(size(bits), np.int32)
    as_bytes = bits.view(np.uint8)
    filled = 0
    for start in range(0, len(as_bytes), _BLOCK_BYTES):
        block = np.unpackbits(as_bytes[start : start + _BLOCK_BYTES], bitorder="little")
        found = np.flatnonzero(block.view(bool))
        result[filled : filled + len(found)] = found + _BYTE_BITS * start
        filled += len(found)
    return result


def has_last_place(bits: BitSet) -> bool:
    return bool(bits[-1] >> _LAST_BIT)


def just_after(bits: BitSet) -> BitSet:
    """The places that follow one of the set's, and the first place of all."""
    carried = np.r_[np.uint64(1), bits[:-1] >> _LAST_BIT]
    return (bits << 1) | carried


def just_before(bits: BitSet) -> BitSet:
    """The places that one of the set's follows."""
    carried = np.r_[bits[1:] << _LAST_BIT, np.uint64(0)]
    return (bits >> 1) | carried


def odd_so_far(bits: BitSet) -> BitSet:
    """The places p such that the set has an odd number of places up to and including p."""
    # Within each word: after the step with shift s, a bit is the parity of the 2s bits up to it.
    odd = bits.copy()
    shift = 1
    while shift < _WORD_BITS:
        odd ^= odd << shift
        shift *= 2
    # A word is inverted if the words before it hold an odd number. Unsigned, -1 is all ones.
    odd_before = np.bitwise_xor.accumulate(odd[:-1] >> _LAST_BIT)
    odd[1:] ^= -odd_before
    return odd


def counts_between(bits: BitSet, ends: Int[np.ndarray, " ends"]) -> Int[np.ndarray, " ends"]:
    """For each i, how many of the set's places p have ends[i - 1] <= p < ends[i]."""
    through_word = np.bitwise_count(bits).cumsum(dtype=np.int32)
    before_end = [np.zeros(1, np.int32)]
    for start in range(0, len(ends), _BLOCK_ENDS):
        block = ends[start : start + _BLOCK_ENDS]
        word = block // _WORD_BITS
        bit = block.view(np.uint32) & _LAST_BIT  # The remainder, more quickly than by `%`.
        in_rest_of_word = np.bitwise_count(bits.take(word) >> bit)
        before_end.append(through_word.take(word) - in_rest_of_word)
    return np.diff(np.concatenate(before_end))
