"""Against recordings that share no code with this project."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import seastar_sdr
from framing import hrpt
from framing.tip import parity_passes
from tests.support import bit_error_rate, loss_db, read_frames, read_report, shared


def test_independent_transmitter_gives_exactly_the_real_frames(cli):
    assert cli(shared("seastar_real_lac_2400k.cu8"), "--rate", "2.4e6", "-o", "out").status == 0
    sent = read_frames(shared("seastar_real_lac.raw16"))
    np.testing.assert_array_equal(read_frames("out/frames.raw16"), sent[:9])
    report = read_report(Path("out"))
    assert report["median_ebn0_db"] == pytest.approx(14, abs=0.5)
    assert report["signal"]["carrier_offset_hz"][0] == pytest.approx(-38.2e3, abs=300)
    assert Image.open("out/true_colour.png").size == (1285, 9)


def test_off_air_beacon_gives_49_frames_that_all_pass_parity(cli):
    assert cli(shared("noaa_dsb_offair.wav"), "-o", "out").status == 0
    frames = np.fromfile("out/frames.tip", np.uint8).reshape(-1, 104)
    assert len(frames) == 49
    assert parity_passes(frames).all()
    lines = shared("noaa_dsb_offair_frames.txt").read_text().splitlines()
    published = {bytes.fromhex(line.split(" ", 1)[1].replace("i", "")) for line in lines}
    assert sum(frame.tobytes() in published for frame in frames) == 44


def test_loss_on_the_independent_transmitter():
    """Noise is added to bring the recording's 14 dB down to 2 dB."""
    iq = (np.fromfile(shared("seastar_real_lac_2400k.cu8"), np.uint8) - np.float32(127.5)).view(
        np.complex64
    )
    extra = np.var(iq[:230_000]) * (10 ** (12 / 10) - 1)
    iq += np.random.default_rng(0).normal(0, np.sqrt(extra / 2), 2 * iq.size).view(np.complex128)
    got = seastar_sdr.receive(iq, rate_hz=2.4e6).frames
    assert loss_db(bit_error_rate(got, read_frames(shared("seastar_real_lac.raw16"))[:9]), 2) < 0.2


def test_both_syncs_match_real_noaa_frames():
    frames = read_frames(shared("noaa18_real.hrpt"), ">u2")
    assert (frames[:, :6] == hrpt.FRAME_SYNC).all()
    assert (frames[:, -100:] == hrpt.AUX_SYNC).all()
