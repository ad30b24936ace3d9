import numpy as np
import pytest

from framing import hrpt, tip
from framing.frame import bits_to_signs, words_to_bits
from tests.support import random_frames


def tip_frames(count):
    frames = np.random.default_rng(0).integers(0, 256, (count, 104), np.uint8)
    frames[:, :3] = 0xED, 0xE2, 0x08
    return frames


KINDS = {"hrpt": (hrpt, random_frames(5), 10), "tip": (tip, tip_frames(30), 8)}


def soft(frames, word_bits):
    return 20 * bits_to_signs(words_to_bits(frames, word_bits).ravel())


def noise(bits):
    return np.random.default_rng(1).choice(np.array([-1, 1], np.int8), bits)


def deframe(module, *chunks):
    deframer = module.new_deframer()
    return [frame for chunk in chunks for frame in deframer.process(chunk)] + deframer.flush()


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize("kind", KINDS)
def test_every_frame_and_its_place_in_any_chunks(kind, polarity):
    module, sent, word_bits = KINDS[kind]
    llr = np.concatenate([noise(12_345), soft(sent, word_bits) * np.int8(polarity), noise(200_000)])
    cuts = np.sort(np.random.default_rng(2).integers(0, llr.size, 300))
    for chunks in ([llr], np.split(llr, [0, *cuts])):
        got = deframe(module, *chunks)
        np.testing.assert_array_equal([frame.words for frame in got], sent)
        assert got[2].first_bit == 12_345 + 2 * module.LAYOUT.frame_bits


@pytest.mark.parametrize("kind", KINDS)
def test_a_ruined_sync_word_is_ridden_over(kind):
    module, sent, word_bits = KINDS[kind]
    sent = sent.copy()
    sent[2, :2] ^= 0x5B
    got = deframe(module, soft(sent, word_bits))
    np.testing.assert_array_equal([frame.words for frame in got], sent)
    assert [frame.sync_errors for frame in got[1:4]] == [0, 10, 0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_phase_slip_is_undone_at_the_weakest_bits(kind):
    module, sent, word_bits = KINDS[kind]
    llr = soft(sent, word_bits)
    slip = int(2.5 * module.LAYOUT.frame_bits) + (10 * 832 if kind == "tip" else 0)
    llr[slip:] *= -1
    llr[slip : slip + 16] //= 10
    np.testing.assert_array_equal([frame.words for frame in deframe(module, llr)], sent)


@pytest.mark.parametrize("kind", KINDS)
def test_part_frames_at_the_ends_are_not_frames(kind):
    module, sent, word_bits = KINDS[kind]
    got = deframe(module, soft(sent, word_bits)[300 : -module.LAYOUT.frame_bits // 3])
    np.testing.assert_array_equal([frame.words for frame in got], sent[1:-1])


@pytest.mark.parametrize("kind", KINDS)
def test_confident_random_bits_hold_no_frame(kind):
    assert deframe(KINDS[kind][0], 50 * noise(3_000_000)) == []


def test_tip_parity_catches_any_single_error():
    frame = np.zeros(104, np.uint8)
    assert tip.parity_passes(frame[None]).all()
    damaged = np.packbits(np.eye(832, dtype=np.uint8)[16:], axis=1)
    assert not tip.parity_passes(damaged).any()
