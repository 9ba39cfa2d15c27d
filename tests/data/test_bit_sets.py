import numpy as np
import pytest

from mmrjax.data.readers import bit_sets


@pytest.mark.parametrize("length", [1, 63, 64, 65, 300_000])
def test_bit_sets_agree_with_an_array_of_truths(length):
    text = np.random.default_rng(length).choice(list(b"xy\n"), length).astype(np.uint8)
    text[-1] = ord("\n")
    is_x = text == ord("x")
    xs = bit_sets.of_character(text.data, "x")

    def as_truths(bits):
        return np.isin(np.arange(length), bit_sets.places(bits)).tolist()

    assert bit_sets.size(xs) == is_x.sum()
    assert as_truths(xs) == is_x.tolist()
    assert as_truths(bit_sets.just_after(xs)) == [True, *is_x[:-1]]
    assert as_truths(bit_sets.just_before(xs)) == [*is_x[1:], False]
    assert as_truths(bit_sets.odd_so_far(xs)) == (np.cumsum(is_x) % 2 == 1).tolist()

    line_ends = bit_sets.places(bit_sets.of_character(text.data, "\n"))
    lines = text.tobytes().split(b"\n")[:-1]
    assert bit_sets.counts_between(xs, line_ends).tolist() == [line.count(b"x") for line in lines]
