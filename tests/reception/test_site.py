"""Interference, echoes and unsteady oscillators: the loss, and what the user is told."""

import subprocess
import sys

import numpy as np
import pytest

from framing.frame import words_to_bits
from sdr.samples import FORMATS
from seastar_sdr import ReceiveError, Receiver, receive
from seastar_sdr.simulator.radio.disturbances import Echo, Hum, Neighbour, Pulses, Retuning, Tone
from tests.repair_cases import psnr_db, through_the_chain, true_counts
from tests.site_cases import BASE, CASES, PHONE, WHOLE_BAND, dongle_loss_db, measure_loss_db, site
from tests.support import (
    BIT_RATE_HZ,
    ROOT,
    bit_error_rate,
    loss_db,
    on_air,
    random_frames,
    read_frames,
    read_report,
    received,
    shared,
    simulated_frames,
)


@pytest.fixture(scope="module")
def meteor():
    return simulated_frames("meteor", 1.5)


@pytest.fixture(scope="module")
def noaa():
    return read_frames(shared("noaa18_real.hrpt"), ">u2").astype(np.uint16)


@pytest.mark.parametrize("name", CASES)
def test_real_noaa_frames_all_come_out_within_the_allowed_loss(name, noaa):
    allowed_db, _, case = CASES[name]
    assert measure_loss_db(case, noaa[:18]) <= allowed_db


@pytest.mark.parametrize("name", CASES)
def test_so_do_meteor_frames_and_the_cause_is_named(name, meteor):
    allowed_db, kind, case = CASES[name]
    channel = BASE | case | {"seed": 1}
    reception = receive(on_air(meteor, 8, **channel), rate_hz=channel.get("rate_hz", 2.4e6))
    assert reception.frames.shape == meteor.shape
    # Some 250 errors measure the loss to 0.05 dB.
    assert loss_db(bit_error_rate(reception.frames, meteor, 8) + 1e-9, 8) <= allowed_db + 0.1
    kinds = [each["kind"] for each in reception.report["interference"]]
    assert kinds == ([kind] if kind else [])


def test_a_real_dongles_noise(noaa):
    assert dongle_loss_db(noaa[:18]) <= 3.9


@pytest.mark.parametrize(
    "allowed_db, case",
    [
        (0.6, site(Hum(6e3, 120))),
        (0.4, site(linewidth_hz=200, ebn0_db=-2)),
        (0.5, site(linewidth_hz=500, carrier_hz=0, drift_hz_per_s=0, dc=2)),
        (0.5, site(Retuning(0, 0.11))),
        (1.8, site(Pulses(25, 1e-6, 1e4))),
        (1.0, site(Neighbour(20, 200e3, -900e3))),
        (0.6, site(*(Tone(-6, hz) for hz in np.linspace(-1.1e6, 1e6, 32)))),
        (1.2, site(PHONE, rate_hz=6e6)),
        (
            2.5,
            site(PHONE, Pulses(30, 2e-6, 1e3), Hum(1e3, 100), Echo(-10, 60, 1e-6), Tone(-3, 4e5)),
        ),
    ],
)
def test_other_figures_and_mixtures(allowed_db, case):
    assert measure_loss_db(case, random_frames(9)) <= allowed_db


@pytest.mark.parametrize("seed", range(3))
def test_only_the_bits_under_a_whole_band_burst_suffer(seed):
    sent, channel = random_frames(7), BASE | {"seed": seed}
    iq = on_air(sent, **channel | site(WHOLE_BAND))
    is_hit = np.abs(iq - on_air(sent, **channel)) > 0
    got = received(iq)
    assert len(got) == len(sent)
    wrong = words_to_bits(np.array(got) ^ sent, 10).ravel()
    samples = (BASE["lead_s"] + (np.arange(wrong.size) + 0.5) / BIT_RATE_HZ) * 2.4e6
    is_near = np.convolve(is_hit[samples.astype(int)], np.ones(5), "same") > 0
    assert 0.1 < is_near.mean() < 0.15
    assert wrong[~is_near].mean() < 4e-4


@pytest.mark.parametrize("samples", [4, 7, 18, 29])
def test_a_small_gap_costs_only_its_own_bits(samples, meteor):
    for sent, word_bits in ((random_frames(4), 10), (meteor[:54], 8)):
        got = received(
            on_air(sent, word_bits, **BASE | {"ebn0_db": 14, "drops": ((0.41, samples),)})
        )
        assert np.bitwise_count(np.array(got) ^ sent).sum() <= 20


@pytest.mark.parametrize(
    "name, worst_rate, kind",
    [
        ("phone", 2.5e-3, "bursts"),
        ("radar", 1.2e-3, "pulses"),
        ("hum", 4e-4, "oscillator"),
        ("echo", 4e-4, "echo"),
    ],
)
def test_recordings_from_an_independent_simulator(cli, tmp_path, noaa, name, worst_rate, kind):
    path = shared(f"site/{name}_2400k.cs8")
    result = cli(path, "--rate", "2.4M", "-o", "out", "--products", "pictures,report")
    assert bit_error_rate(read_frames("out/frames.raw16"), noaa[3:7]) < worst_rate
    (found,) = read_report(tmp_path / "out")["interference"]
    assert found["kind"] == kind and found["text"] in result.err
    assert found["text"] in (tmp_path / "out" / "report.html").read_text()


def test_the_report_says_where_and_how_often():
    iq = on_air(random_frames(6), **BASE | site(PHONE, Neighbour(6, 200e3, 900e3)))
    found = {each["kind"]: each for each in receive(iq, rate_hz=2.4e6).report["interference"]}
    assert found["bursts"]["share_of_time"] == pytest.approx(0.2, abs=0.04)
    edges_hz = found["neighbour"]["low_hz"], found["neighbour"]["high_hz"]
    assert edges_hz == pytest.approx((800e3, 1000e3), abs=20e3)


@pytest.mark.parametrize("ebn0_db", [-2, 8, 14, 30])
@pytest.mark.parametrize("downlink, word_bits", [("seastar", 10), ("noaa", 10), ("meteor", 8)])
def test_a_clean_signal_has_none(downlink, word_bits, ebn0_db):
    iq = on_air(simulated_frames(downlink, 1.0), word_bits, **BASE | {"ebn0_db": ebn0_db, "dc": 1})
    assert receive(iq, rate_hz=2.4e6).report["interference"] == []


@pytest.mark.parametrize(
    "trouble", [PHONE, WHOLE_BAND, Pulses(30, 2e-6, 1e3), Neighbour(6, 2e5, 9e5)]
)
def test_interference_alone_gives_no_frame_and_is_named(trouble):
    with pytest.raises(ReceiveError, match="Interference: ") as failure:
        receive(on_air([], lead_s=3, disturbances=(trouble,)), rate_hz=2.4e6)
    assert "of ours" not in str(failure.value)


@pytest.mark.parametrize("steps, is_starved", [(1.2, True), (4, False)])
def test_a_starved_converter_is_told_to_raise_the_gain(tmp_path, steps, is_starved):
    iq = on_air(random_frames(3), ebn0_db=10)
    (tmp_path / "a.cu8").write_bytes(
        FORMATS["cu8"].encode(iq * np.float32(steps / 127.5 / iq.std()))
    )
    warnings = receive("a.cu8", rate_hz=2.4e6).report["warnings"]
    assert any("raise the gain" in warning for warning in warnings) == is_starved


@pytest.mark.parametrize("trouble, least_gain_db", [(PHONE, 14), (WHOLE_BAND, 14)])
def test_repair_mends_what_a_burst_erased(trouble, least_gain_db):
    frames = simulated_frames("seastar", 3)
    swath, truth = through_the_chain(frames, 8, disturbances=(trouble,)), true_counts(frames)
    assert psnr_db(swath.counts_repaired, truth) > psnr_db(swath.counts, truth) + least_gain_db


def test_chunking_changes_nothing():
    iq = on_air(random_frames(5), **BASE | site(PHONE, Echo(-6, 90, 3e-7), Tone(0, 3e5, 3e3)))
    receiver = Receiver(rate_hz=2.4e6)
    got = [frame for chunk in np.array_split(iq, 77) for frame in receiver.process(chunk)]
    whole = received(iq)
    assert len(whole) == 5
    np.testing.assert_array_equal(got + receiver.flush(), whole)
    np.testing.assert_array_equal(receive(iq, rate_hz=2.4e6).frames, whole)


def test_a_signal_that_starts_in_a_busy_band_is_received_from_its_first_frame():
    sent = random_frames(12)
    troubles = Tone(10, -5e5, 20e3, 1e3), *(Tone(-6, hz) for hz in (-2e5, 3e5, 7e5))
    got = received(on_air(sent, ebn0_db=10, lead_s=8.3, disturbances=troubles))
    assert len(got) == len(sent) and bit_error_rate(got, sent) < 1e-3


def test_warming_up_leaves_no_kernel_to_compile_during_a_pass():
    program = """
import sys
from numba.core.dispatcher import Dispatcher
from seastar_sdr.chain.warm_up import warm_up
from seastar_sdr.downlinks import candidates, framings_of
warm_up(*framings_of(candidates(None)))
assert not any("simulator" in name for name in sys.modules)
kernels = [each for name, module in list(sys.modules.items()) if name.startswith(("demod", "framing"))
           for each in vars(module).values() if isinstance(each, Dispatcher)]
before = [len(each.signatures) for each in kernels]
from tests.repair_cases import psnr_db, through_the_chain, true_counts
from tests.site_cases import CASES, measure_loss_db
from tests.support import random_frames
for _, _, case in CASES.values():
    measure_loss_db(case, random_frames(2))
print([each.__name__ for each, count in zip(kernels, before) if len(each.signatures) > count])
"""
    result = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT
    )
    assert result.stdout == "[]\n", result.stderr


def test_the_simulate_command_makes_each_kind(cli):
    flags = "--hum 500,100 --retune 1k,0.3 --pulses 20,2e-6,300 --bursts 10,180k,1e-3,0.2"
    flags += " --neighbour 6,100k,-700k --tone -3,400k,0,1 --echo -10,90,1e-6 --filter 2.2M"
    assert cli("simulate", "a.cf32", "--duration", 1, *flags.split()).status == 0
    report = receive("a.cf32").report
    assert report["frames"] == 6
    assert {"pulses", "bursts", "neighbour"} <= {each["kind"] for each in report["interference"]}
    assert "give DB,DEG,S" in cli("simulate", "b.cf32", "--echo", "3").err
