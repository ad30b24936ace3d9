"""Downlinks that follow each other, and what threads and forks must not change."""

import multiprocessing
import threading
import tracemalloc

import numpy as np
import pytest

from demod.conditioning import Conditioner
from framing.ccsds.coding import CHECKED_BITS
from seastar_sdr import receive
from seastar_sdr.chain.chain import Chain
from seastar_sdr.downlinks import DOWNLINKS, candidates, framings_of
from seastar_sdr.simulator.radio.disturbances import Bursts, Pulses
from tests.support import on_air, random_frames, received, simulated_frames

RATE_HZ = 2.56e6


@pytest.fixture(scope="module")
def sent():
    return {name: simulated_frames(name, 0.6) for name in ("metop", "meteor")}


def signal(sent, name, **channel):
    return on_air(sent[name], 8, DOWNLINKS[name].bit_rate_hz, **{"rate_hz": RATE_HZ} | channel)


def blocks_of(iq, rate_hz=RATE_HZ):
    conditioner = Conditioner(sample_rate_hz=rate_hz)
    return [*conditioner.process(iq), *conditioner.flush()]


def arrivals_from(blocks, rate_hz=RATE_HZ, downlink=None):
    chain = Chain(rate_hz, framings_of(candidates(downlink)))
    return [arrival for block in blocks for arrival in chain.process(block)] + chain.flush()


def count_frames(iq):
    return len(received(iq, RATE_HZ))


def test_a_forked_process_can_receive_after_its_parent_has(sent):
    iq = signal(sent, "metop")
    assert len(receive(iq, rate_hz=RATE_HZ).frames) == len(sent["metop"])
    assert not [each for each in threading.enumerate() if each.name.startswith(("qpsk", "viterbi"))]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(count_frames, [iq]).get(timeout=120) == len(sent["metop"])


def test_a_branch_that_has_rested_needs_no_more_memory_and_keeps_time(sent):
    weak, strong = signal(sent, "metop", ebn0_db=1.5), signal(sent, "metop")
    between = on_air(np.tile(sent["meteor"], (8, 1)), 8, rate_hz=RATE_HZ)
    blocks = blocks_of(np.concatenate([weak, between, strong]))
    received(strong, RATE_HZ)  # Loads the kernels, which takes memory too.
    tracemalloc.start()
    arrivals = arrivals_from(blocks)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 100e6
    resumed_s = (weak.size + between.size) / RATE_HZ
    late = [each for each in arrivals if each.framing.keyings and each.time_s > 1]
    numbers = [round((each.time_s - resumed_s) * 3.5e6 / 8192) for each in late]
    assert len(late) >= len(sent["metop"]) - 2
    np.testing.assert_array_equal([each.frame.words for each in late], sent["metop"][numbers])


@pytest.mark.parametrize("order", [("meteor", "metop", "meteor"), ("metop", "meteor", "metop")])
def test_every_frame_of_downlinks_in_turn_comes_at_its_time(sent, order):
    parts = [signal(sent, name, lead_s=0.3) for name in order]
    arrivals = arrivals_from(blocks_of(np.concatenate(parts)))
    expected_s, start_s = [], 0.3
    for name, part in zip(order, parts, strict=True):
        frame_s = 8192 / DOWNLINKS[name].bit_rate_hz
        expected_s.extend(start_s + frame_s * np.arange(len(sent[name])))
        start_s += part.size / RATE_HZ
    assert [each.time_s for each in arrivals] == pytest.approx(expected_s, abs=1e-4)


@pytest.mark.parametrize("trouble", [Bursts(15, 540e3, 1e-3, 0.1), Pulses(30, 2e-6, 1e3)])
def test_metop_does_not_depend_on_who_excised_the_bursts(sent, trouble):
    iq = signal(sent, "metop", rate_hz=6e6, ebn0_db=8, disturbances=(trouble,))
    through_receive = receive(iq, rate_hz=6e6).frames
    assert len(through_receive) == len(sent["metop"])
    for arrivals in (
        arrivals_from(blocks_of(iq, 6e6), 6e6),
        arrivals_from(blocks_of(iq, 6e6), 6e6, "metop"),
    ):
        np.testing.assert_array_equal([each.frame.words for each in arrivals], through_receive)


def test_silence_in_metop_is_no_corrected_frame(sent):
    iq = signal(sent, "metop", ebn0_db=20)
    iq[700_000:800_000] = 0
    genuine = {frame.tobytes() for frame in sent["metop"]}
    frames = [each.frame for each in arrivals_from(blocks_of(iq))]
    whole = [each.words.tobytes() for each in frames if each.sync_bits == CHECKED_BITS]
    assert set(whole) <= genuine
    # The silence lasts 16.7 frames.
    assert len(whole) >= len(genuine) - 19


@pytest.mark.parametrize("count", [3000, 30_000])
def test_foreign_bytes_among_floats_cost_only_the_frame_that_they_touch(count):
    frames = random_frames(5)
    iq = on_air(frames, ebn0_db=15)
    iq[500_000:][:count] = np.frombuffer(np.random.default_rng(0).bytes(8 * count), np.complex64)
    got = {frame.tobytes() for frame in received(iq)}
    assert got >= {frame.tobytes() for frame in frames[[0, 2, 3, 4]]}
