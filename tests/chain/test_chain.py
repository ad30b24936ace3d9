"""The whole chain under the mishaps of a real pass."""

import numpy as np
import pytest

from seastar_sdr import Receiver
from seastar_sdr.simulator.radio.channel import RadioChannel, transmit
from tests.support import BIT_RATE_HZ, FRAME_S, bit_error_rate, on_air, random_frames, received


def intact(got, sent, worst_rate=0.0):
    """Indices of the sent frames that came out."""
    return [
        index
        for index, frame in enumerate(sent)
        if any(bit_error_rate(each, frame) <= worst_rate for each in got)
    ]


@pytest.fixture(scope="module")
def sent():
    return random_frames(7)


@pytest.fixture(scope="module")
def clean(sent):
    return on_air(sent, ebn0_db=15, dc=0.5)


def test_signal_from_the_first_sample_to_the_last(sent, clean):
    np.testing.assert_array_equal(received(clean), sent)


def test_chunking_never_changes_the_frames(sent):
    iq = on_air(sent, ebn0_db=1, dc=2, spur=1, lead_s=0.3)
    cuts = np.sort(np.random.default_rng(1).integers(0, iq.size, 200))
    receiver, got = Receiver(rate_hz=2.4e6), []
    for chunk in np.split(iq, [0, 1, 1, 2, *cuts]):
        got += receiver.process(chunk)
    got += receiver.flush()
    np.testing.assert_array_equal(got, received(iq))
    assert len(got) == len(sent)


@pytest.mark.parametrize("scale", [1e-9, 3e4, 1e9])
def test_level_does_not_matter(sent, clean, scale):
    np.testing.assert_array_equal(received(clean * np.float32(scale)), sent)


@pytest.fixture(scope="module")
def signal_at_db(sent):
    return {ebn0_db: on_air(sent, ebn0_db=ebn0_db) for ebn0_db in (15, 4)}


@pytest.mark.parametrize("ebn0_db, worst_rate", [(15, 0.0), (4, 0.0145)])
@pytest.mark.parametrize("samples", [9, 11, 20, 47, 83, 16_384, 131_072])
def test_a_drop_damages_only_its_own_frame(sent, signal_at_db, samples, ebn0_db, worst_rate):
    # Each place is a frame, and how far through it the drop comes.
    places = [(1, 0.5), (4, 0.66)] if samples % 2 else [(0, 0.4), (3, 0.01), (6, 0.3)]
    for frame, fraction in places:
        first = round((frame + fraction) * FRAME_S * 2.4e6)
        got = received(np.delete(signal_at_db[ebn0_db], slice(first, first + samples)))
        assert set(intact(got, sent, worst_rate)) >= set(range(7)) - {frame}
        assert len(got) <= 7


def test_a_frame_is_spliced_across_a_small_drop(sent):
    got = received(on_air(sent, ebn0_db=15, drops=((2.5 * FRAME_S, 37),)))
    assert bit_error_rate(got[2], sent[2]) < 1e-3


@pytest.mark.parametrize("fade_frames", [0.2, 1.3, 3.45])
def test_the_first_whole_frame_after_a_fade_is_kept(fade_frames):
    sent = random_frames(9)
    end = 6 - 0.002
    fade = ((end - fade_frames) * FRAME_S, fade_frames * FRAME_S)
    got = received(on_air(sent, ebn0_db=4, fades=(fade,)))
    whole = [*range(int(end - fade_frames)), 6, 7, 8]
    assert intact(got, sent, 0.0145) == whole
    assert all(min(bit_error_rate(frame, each) for each in sent) < 0.2 for frame in got)


@pytest.mark.parametrize("word", [0, 1023])
@pytest.mark.parametrize("idle_words", [620, 10_900])
def test_idle_fields_never_slip_the_clock(word, idle_words):
    sent = random_frames(9)
    sent[:, 12 : 12 + idle_words] = word
    got = received(on_air(sent, ebn0_db=3, clock_ppm=150, lead_s=0.24))
    assert len(got) == 9
    assert max(bit_error_rate(a, b) for a, b in zip(got, sent, strict=True)) < 0.034


def test_a_minute_of_noise_gives_no_frame():
    receiver, got = Receiver(rate_hz=2.4e6), []
    for iq in transmit([], BIT_RATE_HZ, RadioChannel(lead_s=60, dc=1, spur=1)):
        got += receiver.process(iq)
    assert got + receiver.flush() == []


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf), 0, 1e30, 1e6])
@pytest.mark.parametrize("samples", [3, 5000])
def test_bad_samples_cost_only_the_frames_they_touch(sent, clean, value, samples):
    iq = clean.copy()
    iq[1_000_000 : 1_000_000 + samples] = value
    assert set(intact(received(iq), sent)) >= {0, 1, 3, 4, 5, 6}


@pytest.mark.parametrize("value", [np.nan, 0])
def test_a_long_dead_stretch_costs_only_the_frames_it_touches(sent, clean, value):
    iq = clean.copy()
    iq[410_000:1_990_000] = value
    assert intact(received(iq), sent) == [0, 5, 6]


def test_a_spur_that_appears_mid_pass_is_cancelled():
    sent = random_frames(9)
    iq = on_air(sent, ebn0_db=15)
    late = np.arange(1_200_000, iq.size)
    iq[late] += 0.5 * np.exp(2j * np.pi * 400e3 / 2.4e6 * late)
    assert set(intact(received(iq), sent)) >= {0, 1, 5, 6, 7, 8}


def test_a_comb_of_spurs_stronger_than_the_carrier(sent):
    iq = on_air(sent, ebn0_db=8)
    for spur_hz in (-600e3, -300e3, 300e3, 600e3):
        iq += (0.1 * np.exp(2j * np.pi * spur_hz / 2.4e6 * np.arange(iq.size))).astype(np.complex64)
    assert intact(received(iq), sent, 0.001) == list(range(7))


def test_lock_after_ten_minutes_of_noise_with_dc_and_a_spur(sent):
    faults = {"ebn0_db": 15, "dc": 3.6, "spur": 1.5}
    # One second holds whole cycles of the spur, so it can be repeated.
    second = on_air([], lead_s=1, **faults)
    receiver = Receiver(rate_hz=2.4e6)
    assert not any(receiver.process(second) for _ in range(600))
    np.testing.assert_array_equal(receiver.process(on_air(sent, **faults)) + receiver.flush(), sent)
