import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from framing.ccsds import ahrpt, reed_solomon
from framing.ccsds.coding import RANDOMISER
from seastar_sdr import receive
from seastar_sdr.simulator.radio.channel import RadioChannel, transmit
from seastar_sdr.simulator.recording import Scenario
from tests.support import decode_frames, distance_km, read_report, shared, simulated_frames


@pytest.fixture(scope="module")
def sent():
    return simulated_frames("metop", 1)


def reference():
    frames = np.fromfile(shared("metop_reference.cadu"), np.uint8).reshape(-1, 1024)
    return frames, np.load(shared("metop_reference_counts.npy")).transpose(2, 0, 1)


def share_right(sent, **channel):
    channel = replace(RadioChannel(drift_hz_per_s=-400, clock_ppm=23), **channel)
    iq = np.concatenate(list(transmit(np.unpackbits(sent, axis=1), 3.5e6, channel)))
    got = {each.tobytes() for each in receive(iq, rate_hz=channel.rate_hz).frames}
    # Frames may be damaged, but none may be invented.
    assert len(got) <= len(sent)
    return np.mean([each.tobytes() in got for each in sent])


@pytest.mark.parametrize("rate_hz, ebn0_db", [(6e6, 3.25), (3e6, 3.5), (2.56e6, 3.9), (2.4e6, 4.3)])
def test_sensitivity(sent, rate_hz, ebn0_db):
    assert share_right(sent, rate_hz=rate_hz, ebn0_db=ebn0_db) >= 0.99


@pytest.mark.parametrize(
    "fault",
    [
        {"swap_iq": True, "dc": 1},
        {"spur": 1.5},
        {"linewidth_hz": 20},
        {"rate_hz": 8e6, "carrier_hz": -1.7e6},
        {"lead_s": 0.67, "tail_s": 0.4, "clock_ppm": -80},
    ],
)
def test_faults(sent, fault):
    assert share_right(sent, **{"rate_hz": 3e6, "ebn0_db": 7} | fault) == 1


def test_the_independent_transmitter():
    frames, counts = reference()
    got = receive(shutil.copy(shared("metop_reference_6M.cs8"), "nameless"))
    np.testing.assert_array_equal(got.frames, frames[:249])
    np.testing.assert_array_equal(got.counts, counts[:, :3])
    assert got.report["start_time"].startswith("2026-07-30T08:45:56.56")


@pytest.mark.parametrize(
    "form", [np.copy, lambda each: each ^ RANDOMISER, lambda each: each[:, 4:896]]
)
def test_frame_files(form):
    frames, counts = reference()
    form(frames).tofile("in")
    got = receive("in")
    np.testing.assert_array_equal(got.frames, frames)
    np.testing.assert_array_equal(got.counts, counts)


@pytest.mark.parametrize("errors", [1, 16, 17])
def test_reed_solomon_mends_sixteen_bytes(sent, errors):
    rng, blocks = np.random.default_rng(errors), sent[:20].copy()
    for row in blocks:
        row[4 + 4 * rng.permutation(255)[:errors]] ^= rng.integers(1, 256, errors, np.uint8)
    assert reed_solomon.correct(blocks[:, 4:], reed_solomon.DUAL_BASIS).tolist() == 20 * [
        errors < 17
    ]
    assert np.array_equal(blocks, sent[:20]) == (errors < 17)


def test_an_uncorrectable_frame_costs_only_its_own_pixels(sent):
    _, whole = decode_frames(sent)
    spoilt, own = sent.copy(), np.flatnonzero(sent[:, 5] & 63 == 9)
    spoilt[own[[20, 29]], 100:900:9] ^= 0x10
    spoilt[own[3], 300] ^= 1
    report, swath = decode_frames(spoilt)
    assert (report["corrected_frames"], report["uncorrectable_frames"]) == (1, 2)
    is_lost = swath.quality_flags.values & 2 > 0
    assert 1200 < is_lost.sum() <= 2 * 707
    np.testing.assert_array_equal(swath.counts.values[~is_lost], whole.counts.values[~is_lost])
    received, repaired = (
        (swath[name] - whole.counts.astype(float)).std() for name in ("counts", "counts_repaired")
    )
    assert repaired < 0.3 * received


def test_a_simulated_pass_maps_itself_and_steers_in_yaw(cli):
    cli("simulate", "a.cadu", "--downlink", "metop", "--duration", 9)
    assert cli("a.cadu", "-o", "all").status == 0
    assert {"map.png", "mhs.nc", "mhs.png", "day.png"} <= set(read_report(Path("all"))["files"])
    _, swath = decode_frames(np.fromfile("a.cadu", np.uint8), coastline_fit=False)
    # Square to the ground track, both ends of a line are equally far from a later line's middle.
    middle = swath.latitude[-1, 1023:1025].mean(), swath.longitude[-1, 1023:1025].mean()
    near_km, far_km = (
        distance_km(swath.latitude[0, n], swath.longitude[0, n], *middle) for n in (923, 1124)
    )
    assert abs(near_km - far_km) < 0.5


def test_a_fluttering_transmitter_is_not_excised():
    got = receive(shared("damaged/metop_flutter_3M.cs8"))
    assert len(got.frames) == 261 and got.report["uncorrectable_frames"] == 0
    assert got.report["interference"] == []


@pytest.mark.parametrize("downlink, bit_rate_hz", [("metop", 3.5e6), ("meteor", 665_400)])
def test_a_level_that_jumps_is_not_taken_for_bursts(downlink, bit_rate_hz):
    frames = simulated_frames(downlink, 1)

    def level_db(time_s):
        return 9.0 * (time_s % 0.011 < 0.002)

    channel = RadioChannel(rate_hz=3e6, ebn0_db=6 if downlink == "metop" else 12, level_db=level_db)
    iq = np.concatenate(list(transmit(np.unpackbits(frames, axis=1), bit_rate_hz, channel)))
    got = receive(iq, rate_hz=3e6)
    np.testing.assert_array_equal(got.frames, frames)
    assert got.report["interference"] == []


def test_runs_of_fill_frames_are_not_taken_for_spurs(sent):
    vcdus = sent[:, 4:896].copy()
    vcdus[60:400, 10:] = 0
    frames = ahrpt.CODING.from_vcdus(vcdus)
    channel = RadioChannel(rate_hz=3e6, ebn0_db=9)
    iq = np.concatenate(list(transmit(np.unpackbits(frames, axis=1), 3.5e6, channel)))
    got = receive(iq, rate_hz=3e6)
    np.testing.assert_array_equal(got.frames, frames)
    assert got.report["interference"] == []


def test_another_satellites_elements_do_not_hide_the_admin_message(sent):
    Path("other.tle").write_text(Scenario("meteor").flight().tle())
    report, _ = decode_frames(sent, "swath", "in.cadu", tle="other.tle")
    assert report["geolocation"]["source"] == "tle" and report["warnings"] == []
