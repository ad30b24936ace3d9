from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from demod.pm import soft_decisions as decisions
from framing import frame
from seastar_sdr.decoder.repair.block import repair_block
from tests.repair_cases import SCENES, best_median_db, psnr_db, through_the_chain, true_counts
from tests.support import decode_frames, flip_bits, read_frames, read_report, shared


@pytest.fixture(scope="module")
def sent():
    return SCENES["SeaWiFS, simulated"]()


def test_demodulator_and_framing_agree_on_the_scale_of_soft_bits():
    assert decisions.LLR_STEPS_PER_NAT == frame.LLR_STEPS_PER_NAT


@pytest.mark.parametrize("ebn0_db, margin_db", [(4, 12), (0, 7)])
@pytest.mark.parametrize("scene", SCENES)
def test_repair_beats_the_best_median(scene, ebn0_db, margin_db):
    frames = SCENES[scene]()
    swath = through_the_chain(frames, ebn0_db)
    truth = true_counts(frames)[:, swath.scan_index]
    assert psnr_db(swath.counts_repaired, truth) >= best_median_db(swath.counts, truth) + margin_db


@pytest.mark.parametrize("scene", SCENES)
def test_at_14_db_no_word_changes(scene):
    frames = SCENES[scene]()
    np.testing.assert_array_equal(
        through_the_chain(frames, 14).counts_repaired, true_counts(frames)
    )


def test_it_is_honest_about_what_it_did(sent):
    swath = through_the_chain(sent, 2, "swath,pictures")
    np.testing.assert_array_equal(swath.counts, true_counts(read_frames("out/frames.raw16")))
    np.testing.assert_array_equal(
        swath.quality_flags & 4 > 0, swath.counts != swath.counts_repaired
    )
    misses = np.abs(swath.counts_repaired.values.astype(int) - true_counts(sent))
    assert np.mean(misses <= 3 * swath.counts_uncertainty.values.astype(int) + 1) > 0.99
    assert np.median(swath.counts_uncertainty) <= 2
    assert "repaired counts" in read_report(Path("out"))["repair"]["note"]
    assert "repaired" in Image.open("out/true_colour.png").text["Description"]
    assert "counts_repaired" not in through_the_chain(sent, 2, repair=False)


def test_confident_bits_are_never_changed():
    rng = np.random.default_rng(0)
    words = rng.integers(0, 1024, (5, 3, 200), np.uint16)
    confidence = rng.choice(np.uint8([1, 10, 47, 48, 127]), (*words.shape, 10))
    repaired, _ = repair_block(words, confidence, np.ones(5, bool), rounds=3)
    flipped = frame.words_to_bits(repaired ^ words, 10).reshape(confidence.shape)
    assert flipped.any() and not flipped[confidence >= frame.CONFIDENT_LLR].any()


def test_one_pixel_fires_survive(sent):
    frames = sent.copy()
    fires = np.s_[2::4, 707:10980:800]
    frames[fires] ^= 512
    swath = through_the_chain(frames, 9)
    assert (swath.counts_repaired != swath.counts).any()
    # A fire whose own telltale bit was doubtful is more likely an error, and goes.
    assert np.mean(swath.counts_repaired.values[7, 2::4, ::100] == frames[fires]) > 0.95


def test_scrambled_imagery_is_left_alone(sent):
    frames = sent[:9].copy()
    frames[:, 684:10988] = np.random.default_rng(0).integers(0, 1024, (9, 10304))
    swath = through_the_chain(frames, 4)
    np.testing.assert_array_equal(swath.counts_repaired, swath.counts)


@pytest.mark.parametrize("lines", [slice(None), slice(1), slice(None, None, 3)])
def test_a_frame_file_is_repaired_by_its_sync_error_rate(sent, lines):
    _, swath = decode_frames(flip_bits(sent[lines], 0.01))
    truth = true_counts(sent[lines])
    assert psnr_db(swath.counts_repaired, truth) > psnr_db(swath.counts, truth) + 15


def test_real_errors_are_mended_and_a_clean_file_is_untouched():
    assert (
        decode_frames(read_frames(shared("seastar_real_lac.raw16")))[0]["repair"]["words_changed"]
        == 0
    )
    _, swath = decode_frames(read_frames(shared("seastar_real_mlac.raw16")))

    def spikes(counts):
        """In one band only, as a bit error is and a cloud is not."""
        steps = np.diff(counts.values.astype(int))
        bends = steps[..., 1:] * steps[..., :-1]
        return np.count_nonzero(
            (bends < -(240**2)).any(axis=0) & ((bends < -(40**2)).sum(axis=0) == 1)
        )

    assert spikes(swath.counts_repaired) < spikes(swath.counts) / 20
    assert (swath.counts_repaired != swath.counts).mean() < 0.01
