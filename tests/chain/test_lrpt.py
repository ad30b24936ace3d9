"""LRPT from IQ and from symbols to frames."""

import zlib
from pathlib import Path

import numpy as np
import pytest

from framing.ccsds import lrpt, viterbi
from framing.ccsds.interleaver import Deinterleaver
from seastar_sdr import receive
from seastar_sdr.simulator.radio.disturbances import Neighbour, Pulses, Tone
from tests.support import on_air, received, shared, simulated_frames

FRAME_S = 8192 / 72e3
LEAD_S = 0.46


@pytest.fixture(scope="module")
def sent():
    return simulated_frames("lrpt", 4)


def lrpt_on_air(sent, **channel):
    usual = {"rate_hz": 250e3, "carrier_hz": 2e3, "drift_hz_per_s": -28, "clock_ppm": 40}
    return on_air(sent, 8, 72e3, **usual | {"lead_s": LEAD_S, "tail_s": 0.1} | channel)


def missed(sent, **channel):
    frames = received(lrpt_on_air(sent, **channel), channel.get("rate_hz", 250e3))
    got = [each.tobytes() for each in frames]
    # None is wrong, invented, repeated or out of order.
    assert got == [each.tobytes() for each in sent if each.tobytes() in got]
    return [n for n, each in enumerate(sent) if each.tobytes() not in got]


@pytest.mark.parametrize(
    "name, frames, crc, lines",
    [
        ("lrpt/n22_oqpsk_288k.cu8", 5, 0xA0318CC4, 8),
        ("lrptSample.wav", 8, 0x64CFE324, 8),
        ("lrpt/n2_qpsk_222k.wav", 1, 0x172B8B8A, 8),
        ("lrpt/n2_soft.s", 58, 0x823C83E8, 56),
        ("lrpt/n22_72k_hard.bin", 8, 0x47FEF91F, 16),
        ("lrpt/n22_80k_soft.s", 83, 0xA219A438, 72),
        ("lrpt/n23_sinai.cadu", 1213, 0x47998774, 1000),
        ("lrpt/n24_stuck_counter.vcdu", 425, 0x52D07413, 320),
        ("meteor_m2_lrpt.cadu", 886, 0x88E28FDB, 656),
    ],
)
def test_real_files(name, frames, crc, lines):
    got = receive(shared(name))
    assert got.downlink == "lrpt" and got.frames.shape == (frames, 1024)
    assert zlib.crc32(got.frames[:, 4:896].tobytes()) == crc
    assert got.report["lines"] == lines


def test_the_marker_is_coded_as_published():
    bits = np.unpackbits(np.frombuffer(bytes.fromhex("001ACFFC1D"), np.uint8))[2:]
    assert np.packbits(viterbi.encode(bits, viterbi.RATE_1_2)).tobytes().hex() == "035d49c24ff2686b"


@pytest.mark.parametrize("keying, ebn0_db", [("72k", 2.25), ("n2", 2.25), ("80k", 3.0)])
def test_sensitivity_from_the_first_frame(sent, keying, ebn0_db):
    assert missed(sent, lrpt_keying=keying, ebn0_db=ebn0_db) == []


@pytest.mark.parametrize("keying", ["72k", "n2"])
@pytest.mark.parametrize(
    "fault",
    [
        {"rate_hz": 144e3},
        {"carrier_hz": -60e3},
        {"rate_hz": 1.024e6, "carrier_hz": -401e3, "swap_iq": True, "dc": 2},
        {"carrier_hz": 0, "clock_ppm": -150},
        {"linewidth_hz": 1, "ebn0_db": 8},
        {"disturbances": (Tone(10, 20e3),)},
        {"rate_hz": 500e3, "disturbances": (Neighbour(20, 20e3, 120e3),)},
        {"rate_hz": 1.024e6, "disturbances": (Pulses(25, 10e-6, 2000),)},
    ],
)
def test_faults(sent, keying, fault):
    assert missed(sent[:12], **{"lrpt_keying": keying, "ebn0_db": 4} | fault) == []


@pytest.mark.parametrize("keying", ["72k", "n2"])
@pytest.mark.parametrize("offset_hz, level_db, on_s", [(20e3, 10, (0.8, 1.4)), (95e3, 30, (0, 9))])
def test_a_pager_costs_no_frame(sent, keying, offset_hz, level_db, on_s):
    iq = lrpt_on_air(sent[:12], lrpt_keying=keying, ebn0_db=10)
    time_s = np.arange(iq.size) / 250e3
    bits = np.random.default_rng(0).choice([-1, 1], 9 * 1200)[(1200 * time_s).astype(int)]
    pager = np.exp(2j * np.pi * np.cumsum(offset_hz + 4500 * bits) / 250e3)
    is_on = (time_s >= on_s[0]) & (time_s < on_s[1])
    iq += iq.std() * 10 ** (level_db / 20) * pager * is_on
    got = receive(iq, rate_hz=250e3)
    np.testing.assert_array_equal(got.frames, sent[:12])
    assert "ferrite" not in str(got.report["interference"])


@pytest.mark.parametrize("keying", ["72k", "n2"])
def test_a_fade_costs_only_its_own_frames(sent, keying):
    fades = ((1.0, 0.05), (1.6, 1.3))
    starts_s = LEAD_S + FRAME_S * np.arange(len(sent))
    is_touched = [any(-FRAME_S < at - t < length for t, length in fades) for at in starts_s]
    lost = missed(sent, lrpt_keying=keying, ebn0_db=5, fades=fades)
    assert lost and set(lost) <= set(np.flatnonzero(is_touched))


def test_the_interleaver_rides_over_a_fade_of_two_seconds(sent):
    assert missed(sent, lrpt_keying="80k", ebn0_db=6, fades=((6.0, 2.0),)) == []


def test_a_tone_is_not_taken_for_the_interleaver():
    deinterleaver = Deinterleaver()
    deinterleaver.process(np.tile(np.array([-40, -40, 40, -40, -40, 40, 40, 40], np.int8), 5000))
    assert not deinterleaver.in_sync


@pytest.mark.parametrize("keying, rate_hz", [("72k", 1.024e6), ("80k", 250e3), ("n2", 180e3)])
def test_the_sample_rate_is_inferred(sent, keying, rate_hz):
    lrpt_on_air(sent[:12], lrpt_keying=keying, rate_hz=rate_hz, ebn0_db=5).tofile("in.cf32")
    got = receive("in.cf32")
    assert got.report["source"]["rate_hz"] == rate_hz
    np.testing.assert_array_equal(got.frames, sent[:12])


def test_noise_gives_no_frame():
    assert received(lrpt_on_air([], lead_s=5), 250e3) == []


def coded_bits(frames, coding):
    from seastar_sdr.simulator.radio.qpsk import _coded_bits

    return np.concatenate(list(_coded_bits(np.unpackbits(frames, axis=1), coding, False)))


@pytest.mark.parametrize("downlink", ["lrpt", "metop"])
@pytest.mark.parametrize("name", ["in.soft", "in.bin"])
def test_symbol_files(downlink, name):
    from framing.ccsds import ahrpt

    frames = simulated_frames(downlink, 2.5 if downlink == "lrpt" else 0.2)
    bits = coded_bits(frames, {"lrpt": lrpt, "metop": ahrpt}[downlink].CODING)
    rng = np.random.default_rng(0)
    # Turned by 90°, after some noise.
    i, q = (2.0 * bits - 1).reshape(-1, 2).T
    values = np.r_[np.zeros(30_000), np.stack([-q, i], axis=1).ravel()]
    soft = (40 * (values + rng.normal(0, 0.35, values.size))).clip(-127, 127).astype(np.int8)
    Path(name).write_bytes(soft.tobytes() if name == "in.soft" else np.packbits(soft > 0).tobytes())
    got = receive(name)
    assert got.downlink == downlink
    np.testing.assert_array_equal(got.frames, frames)


@pytest.mark.parametrize(
    "name, frames, skipped",
    [("n2_soft.s", 58, 0), ("n22_80k_soft.s", 80, 0), ("n22_80k_soft.s", 80, 1)],
)
def test_real_symbols_with_i_and_q_exchanged(name, frames, skipped):
    soft = np.fromfile(shared(f"lrpt/{name}"), np.int8)[skipped:]
    soft[: soft.size // 2 * 2].reshape(-1, 2)[:, ::-1].tofile("in.s")
    assert len(receive("in.s").frames) >= frames
