"""Both correlators against their definitions, worked out one offset at a time."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from framing import soft_correlator
from framing.frame import bits_to_signs
from framing.hard_correlator import SyncWord


def random_bits(count, seed):
    return np.random.default_rng(seed).integers(0, 2, count, np.uint8)


@pytest.mark.parametrize("length", [8, 20, 60, 64, 96, 130])
def test_hard_correlator_gives_the_masked_hamming_distance(length):
    pattern = random_bits(length, seed=0)
    mask = random_bits(length, seed=1)
    bits = random_bits(800, seed=2)
    expected = ((sliding_window_view(bits, length) ^ pattern) & mask).sum(axis=1)

    sync = SyncWord(pattern, mask)
    data = np.packbits(bits)
    np.testing.assert_array_equal(sync.errors_at_each_bit(data), expected)
    np.testing.assert_array_equal(sync.errors_at_each_byte(data), expected[::8])
    assert sync.errors_at_start(data) == expected[0]
    assert [sync.errors_at_bit(data, bit) for bit in range(40)] == expected[:40].tolist()


@pytest.mark.parametrize("size", [0, 3])
def test_data_shorter_than_the_sync_word_has_no_offsets(size):
    sync = SyncWord.from_bytes(b"sync")
    assert sync.errors_at_each_bit(np.zeros(size, np.uint8)).size == 0
    assert sync.errors_at_each_byte(np.zeros(size, np.uint8)).size == 0


@pytest.mark.parametrize("place", [0, 16_350, 16_383, 16_384, 16_385, 39_936])
def test_the_first_match_is_found_across_blocks_and_at_the_ends(place):
    pattern = random_bits(64, seed=0)
    bits = random_bits(40_000, seed=1)
    bits[place : place + 64] = pattern
    bits[place + 9] ^= 1
    sync = SyncWord(pattern)
    data = np.packbits(bits)
    assert sync.find_first_bit(data, 0, max_errors=1) == place
    assert sync.find_first_bit(data, 0, max_errors=0) is None
    assert sync.find_first_bit(data, place + 1, max_errors=1) is None


def test_soft_scores_are_in_standard_deviations_at_any_level():
    signs = bits_to_signs(random_bits(32, seed=0))
    assert soft_correlator.score(-9 * signs, signs) == pytest.approx(-np.sqrt(32))
    for level in (3, 25):
        noise = np.random.default_rng(1).normal(0, level, 30_000).astype(np.int8)
        scores = soft_correlator.periodic_scores(noise, signs, period_bits=1000, repeats=1)
        assert scores.std() == pytest.approx(1, abs=0.03)


def test_soft_correlator_gives_the_same_in_each_form():
    signs = bits_to_signs(random_bits(20, seed=0))
    llr = np.random.default_rng(1).integers(-127, 128, 500).astype(np.int8)
    expected = sliding_window_view(llr.astype(int), 20) @ signs
    offsets = np.array([0, 7, 480])
    np.testing.assert_array_equal(soft_correlator.correlate(llr, signs), expected)
    at_offsets = soft_correlator.correlate_at(llr, signs, offsets)
    np.testing.assert_array_equal(at_offsets, expected[offsets])

    three_syncs = np.concatenate([llr[7:27], llr[107:127], llr[207:227]])
    joint = soft_correlator.periodic_scores(llr, signs, period_bits=100, repeats=3)[7]
    assert joint == pytest.approx(soft_correlator.score(three_syncs, np.tile(signs, 3)), abs=1e-5)
