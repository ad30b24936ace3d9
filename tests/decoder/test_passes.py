"""Who sent the frames and when, several passes in one input, and several inputs of one pass."""

import json
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from sdr.samples import FORMATS
from seastar_sdr import ReceiveError, receive
from seastar_sdr.simulator.recording import Scenario
from tests.support import (
    bit_error_rate,
    flip_bits,
    loss_db,
    on_air,
    read_report,
    run_command,
    shared,
    simulated_frames,
)

NOON = datetime(2024, 6, 21, 9, 42, tzinfo=UTC)


def noaa(seconds, later_s=0, address=13):
    frames = simulated_frames("noaa", seconds, start=NOON + timedelta(seconds=later_s))
    frames[:, 6] = frames[:, 6] & ~np.uint16(0xF << 3) | address << 3
    return frames


def meteor(seconds, later_s=0):
    return simulated_frames("meteor", seconds, start=NOON + timedelta(seconds=later_s))


def word_bits(frames):
    return 8 if frames.dtype == np.uint8 else 10


def sigmf(*captures, rate_hz=2.4e6):
    """Each capture is a time and its samples."""
    starts = np.cumsum([0, *(iq.size for _, iq in captures)]).tolist()
    listed = [
        {"core:sample_start": n, "core:datetime": at.isoformat()}
        for n, (at, _) in zip(starts, captures, strict=False)
    ]
    meta = {"global": {"core:datatype": "cf32_le", "core:sample_rate": rate_hz}, "captures": listed}
    Path("a.sigmf-meta").write_text(json.dumps(meta))
    np.concatenate([iq for _, iq in captures]).tofile("a.sigmf-data")
    return "a.sigmf-data"


def others(report):
    return [(each["spacecraft"], each["frames"]) for each in report["other_passes"]]


@pytest.mark.parametrize(
    "name, second, day", [("two_satellites", "NOAA-19", 30), ("two_days", "NOAA-18", 31)]
)
def test_shared_files_of_two_passes(cli, name, second, day):
    path = shared(f"files/{name}.raw16")
    assert cli(path, "-o", "out", "--year", 2012, "--products", "pictures").status == 0
    report = read_report(Path("out"))
    assert (report["spacecraft"], report["frames"], report["missing"]) == ("NOAA-18", 9, 0)
    assert (
        others(report) == [(second, 6)]
        and Path("out/frames.raw16").read_bytes() == path.read_bytes()
    )
    folder = Path("out", report["other_passes"][0]["folder"])
    assert read_report(folder)["day_of_year"] == day and len(list(folder.glob("band_*.png"))) == 5
    assert (
        cli(shared("files/noaa17.raw16"), "-o", "out", "--overwrite", "--products", "none").status
        == 0
    )
    assert read_report(Path("out"))["spacecraft"] == "NOAA-17" and not folder.exists()


@pytest.mark.parametrize("error_rate", [0, 0.03])
def test_three_passes_in_a_frame_file(error_rate):
    frames = np.vstack([noaa(3), simulated_frames("seastar", 5), noaa(4, 6000)])
    flip_bits(frames, error_rate).tofile("a.raw16")
    got = receive("a.raw16")
    assert (got.downlink, got.report["frames"], len(got.frames), got.counts.shape[1]) == (
        "seastar",
        30,
        72,
        30,
    )
    assert others(got.report) == [("NOAA-18", 24), ("NOAA-18", 18)]
    assert receive("a.raw16", satellite="NOAA 18").report["frames"] == 24


@pytest.mark.parametrize("later_s", [6000, 86_400 - 300])
def test_two_meteor_passes_in_a_frame_file(later_s):
    np.vstack([meteor(1), meteor(2, later_s)]).tofile("a.cadu")
    report = receive("a.cadu").report
    assert (report["lines"], report["missing"], len(others(report))) == (13, 0, 1)


def test_captures_a_day_apart_get_their_own_dates():
    first, second = (on_air(meteor(seconds, later_s), 8) for seconds, later_s in ((1, 0), (2, 60)))
    report = receive(sigmf((NOON, first), (NOON + timedelta(days=1, seconds=60), second))).report
    assert report["start_time"] == "2024-06-22T09:43:00.000Z" and report["warnings"] == []
    assert report["other_passes"][0]["start_time"] == "2024-06-21T09:42:00.000Z"


@pytest.mark.parametrize("pause_s", [0, 1.1])
def test_a_live_handover_between_downlinks(pause_s):
    first, second = meteor(2), noaa(1)
    iq = np.r_[
        on_air(first, 8, ebn0_db=15), on_air(second, ebn0_db=15, lead_s=pause_s, carrier_hz=-2e4)
    ]
    Path("a.cu8").write_bytes(FORMATS["cu8"].encode(iq))
    with Path("a.cu8").open("rb") as samples:
        run_command("-", "--format", "cu8", "-o", "out", "--products", "none", stdin=samples)
    report = read_report(Path("out"))
    assert report["downlink"] == "meteor" and report["other_passes"][0]["spacecraft"] == "NOAA-18"
    # With no pause, the block that holds both carriers goes to one of them.
    assert report["frames"] >= len(first) - 20 * (not pause_s) and others(report)[0][1] >= 6 - 2 * (
        not pause_s
    )
    assert report["files"] == ["frames.cadu", "frames.raw16"]


@pytest.mark.parametrize(
    "address, blank, spacecraft",
    [(5, 0, "NOAA-14"), (11, 0, "NOAA-17"), (0, 0, None), (2, 1, None), (11, 1, None)],
)
def test_a_spacecraft_is_claimed_only_on_evidence(address, blank, spacecraft):
    frames = noaa(1, address=address)
    frames[:, 103:623] *= 1 - blank
    frames.tofile("a.raw16")
    report = receive("a.raw16").report
    assert (report["downlink"], report["spacecraft"]) == ("noaa", spacecraft)
    assert any("unknown" in each for each in report["warnings"]) == (spacecraft is None)


def test_damaged_counters_in_a_real_noisy_pass():
    report = receive(shared("noaa19_dsb_real.tip"), year=2019).report
    assert (report["start_time"][:21], report["end_time"][:21]) == (
        "2019-05-19T15:51:02.9",
        "2019-05-19T15:58:42.3",
    )
    assert report["other_passes"] == report["warnings"] == []


def test_piped_noaa_frames_get_no_year_in_which_it_was_silent():
    Path("a.cu8").write_bytes(FORMATS["cu8"].encode(on_air(noaa(0.5))))
    with Path("a.cu8").open("rb") as samples:
        run_command("-", "-o", "out", "--products", "none", stdin=samples)
    report = read_report(Path("out"))
    assert report["start_time"] == "09:42:00.000Z" and "--year" in report["warnings"][0]


def test_a_frozen_clock_gives_way_to_the_recordings():
    frames = noaa(2, -5000)
    frames[:, 8:12] = frames[0, 8:12]
    report = receive(sigmf((NOON, on_air(frames, ebn0_db=6)))).report
    assert "clock is frozen" in report["warnings"][0] and "--time-offset" in report["warnings"][0]
    assert (report["times"][0], report["times"][6]) == (
        "2024-06-21T09:42:00.000Z",
        "2024-06-21T09:42:01.000Z",
    )


@pytest.mark.parametrize("step_s", [-30, 45])
def test_a_clock_that_steps_is_bridged(step_s):
    frames = np.vstack([noaa(1), noaa(2, 1 + step_s)])
    report = receive(sigmf((NOON, on_air(frames)))).report
    assert f"clock steps by {step_s:+.1f} s" in report["warnings"][0]
    assert (report["end_time"], report["missing"]) == ("2024-06-21T09:42:02.833Z", 0)


@pytest.mark.parametrize(
    "sent_s, recorded_s, site, words, start",
    [
        (10_800, 0, True, "could not have been heard", "09:42:00"),
        (0, 10_800, True, "set the recorder's clock", "09:42:00"),
        (10_800, 0, False, "--time-offset -10800", "12:42:00"),
    ],
)
def test_clocks_hours_apart(cli, sent_s, recorded_s, site, words, start):
    Path("a.tle").write_text(Scenario("meteor", 1, start=NOON).flight().tle())
    name = sigmf((NOON + timedelta(seconds=recorded_s), on_air(meteor(1, sent_s), 8)))
    messages = cli(
        name, "--tle", "a.tle", "--products", "none", *["--lat", 41, "--lon", 15] * site
    ).err
    assert (
        "clock is 3.0 hours" in messages and words in messages and f"2024-06-21T{start}" in messages
    )


def test_a_local_time_in_a_name_may_be_from_another_zone(monkeypatch):
    monkeypatch.setenv("TZ", "UTC")
    time.tzset()
    on_air(meteor(1), 8).tofile(name := "baseband_1700000000Hz_15-12-00_21-06-2024.cf32")
    report = receive(name, rate_hz=2.4e6).report
    assert (report["start_time"], report["warnings"]) == ("2024-06-21T09:42:00.000Z", [])


@pytest.fixture(scope="module")
def two_in_the_band():
    def at(frames, carrier_hz, ebn0_db):
        return on_air(
            frames, word_bits(frames), rate_hz=6e6, carrier_hz=carrier_hz, ebn0_db=ebn0_db
        )[:9_000_000]

    strong = at(noaa(1.5, address=15), -1.01e6, 20)
    return {
        "meteor": strong + 0.4 * at(meteor(1.6), 1.02e6, 40),
        "noaa": strong + 0.4 * at(noaa(1.5, address=7), 1.51e6, 40),
    }


@pytest.mark.parametrize(
    "weaker, choice, spacecraft",
    [
        ("meteor", {"downlink": "meteor"}, "Meteor-M N2-4"),
        ("meteor", {"satellite": "Meteor-M2-4"}, "Meteor-M N2-4"),
        ("noaa", {"satellite": "NOAA-15"}, "NOAA-15"),
        ("noaa", {}, "NOAA-19"),
        ("meteor", {}, "NOAA-19"),
    ],
)
def test_two_satellites_in_a_wide_recording(two_in_the_band, weaker, choice, spacecraft):
    two_in_the_band[weaker].tofile("a.cf32")
    for source in ("a.cf32", two_in_the_band[weaker]):
        report = receive(source, rate_hz=6e6, **choice).report
        assert report["spacecraft"] == spacecraft and report["frames"] >= (
            120 if "Meteor" in spacecraft else 8
        )
        assert any("Another satellite" in each for each in report["warnings"]) == (not choice)


@pytest.mark.parametrize("ebn0_db", [8, 30])
def test_one_satellite_in_a_wide_recording_is_not_two(ebn0_db):
    iq = on_air(
        noaa(1), rate_hz=10e6, carrier_hz=1.5e6, ebn0_db=ebn0_db, iq_gain_db=1, iq_phase_deg=5
    )
    assert not any("Another" in each for each in receive(iq, rate_hz=10e6).report["warnings"])


@pytest.mark.parametrize("downlink", ["seastar", "noaa", "meteor"])
def test_two_receptions_at_2_db_equal_one_at_5(downlink):
    sent = simulated_frames(downlink, 3)
    for name, rate_hz, seed in (("a_2400000sps.cs8", 2.4e6, 1), ("b_3000000sps.cs8", 3e6, 2)):
        iq = on_air(sent, word_bits(sent), ebn0_db=2, rate_hz=rate_hz, seed=seed, lead_s=0.1 * seed)
        Path(name).write_bytes(FORMATS["cs8"].encode(iq))
    got = receive(
        ["a_2400000sps.cs8", "b_3000000sps.cs8"], combine=True, output="out", products="swath"
    )
    assert loss_db(bit_error_rate(got.frames, sent, word_bits(sent)), 5) < 0.3
    assert got.report["repair"]["basis"] == "soft bits"


@pytest.mark.parametrize("downlink", ["noaa", "meteor"])
def test_each_fills_the_others_gaps(cli, downlink):
    sent = simulated_frames(downlink, 4)
    sixth = len(sent) // 6
    np.delete(sent, np.s_[sixth : 2 * sixth + 2], 0)[:-sixth].tofile("a")
    on_air(sent[sixth - 1 :], word_bits(sent), ebn0_db=15, fades=((1.5, 0.5),)).tofile("b.cf32")
    assert cli("--combine", "a", "b.cf32", "-o", "out", "--products", "none").status == 0
    got = np.fromfile(next(Path("out").glob("frames.*")), sent.dtype)
    assert bit_error_rate(got.reshape(-1, sent.shape[1]), sent) < 1e-4


@pytest.mark.parametrize(
    "second, words",
    [
        (lambda: noaa(1, address=15), "NOAA-19"),
        (lambda: noaa(1, 7200), "2.0 hours apart"),
        (lambda: meteor(1), "Meteor-M"),
        (lambda: simulated_frames("noaa", 1, start=NOON, latitude_deg=-20), "different pictures"),
    ],
)
def test_different_passes_are_not_combined(second, words):
    noaa(1).tofile("a")
    second().tofile("b")
    with pytest.raises(ReceiveError, match=f"different passes.*{words}"):
        receive(["a", "b"], combine=True, output="out")
    assert not Path("out").exists()
