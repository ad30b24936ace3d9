import csv
import io
import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from sgp4.api import Satrec
from sgp4.exporter import export_omm
from sgp4.io import fix_checksum
from skyfield.api import EarthSatellite, load, wgs84

from seastar_sdr.simulator.recording import Scenario
from tests.support import run_command, shared

TLE = Scenario("meteor").flight().tle()
NAME, LINE_1, LINE_2 = TLE.splitlines()
PLACE = ["--lat", 41, "--lon", 15]
DAY = ["--start", "2026-06-21"]


def passes(cli, content, *options):
    Path("elements").write_bytes(content if isinstance(content, bytes) else content.encode())
    return cli("passes", "--tle", "elements", *PLACE, *DAY, *options)


@pytest.mark.parametrize("latitude, longitude", [(38.9, -77.4), (-33.9, 151.2), (78.2, 15.4)])
@pytest.mark.parametrize("index", [0, 11, 22])
def test_rise_and_set_agree_with_skyfield(cli, latitude, longitude, index):
    path, scale = shared("orbview2.tle"), load.timescale()
    satellite = EarthSatellite(
        *path.read_text().splitlines()[3 * index + 1 : 3 * index + 3], ts=scale
    )
    start = satellite.epoch.utc_datetime() - timedelta(hours=12)
    result = cli(
        "passes",
        "--tle",
        path,
        "--lat",
        latitude,
        "--lon",
        longitude,
        "--start",
        start.isoformat(),
        "--json",
    )
    ours = json.loads(result.out)
    site = wgs84.latlon(latitude, longitude)
    times, events = satellite.find_events(
        site, satellite.epoch - 0.5, satellite.epoch + 0.5, altitude_degrees=5
    )
    assert abs(len(ours) - np.count_nonzero(events == 0)) <= 1 < len(ours)
    for time, event in zip(times, events, strict=True):
        key = ("aos", "culmination", "los")[event]
        row = min(ours, key=lambda row: abs(datetime.fromisoformat(row[key]) - time.utc_datetime()))
        assert abs(datetime.fromisoformat(row[key]) - time.utc_datetime()) < timedelta(seconds=2)
        if event != 1:
            _, azimuth, _, _, _, rate = (satellite - site).at(time).frame_latlon_and_rates(site)
            assert row[f"{key}_azimuth_deg"] == pytest.approx(azimuth.degrees, abs=0.3)
            assert row[f"{key}_doppler_hz"] == pytest.approx(
                -rate.m_per_s / 299_792_458 * 1702.5e6, abs=100
            )


def test_a_pass_under_way_is_included_and_the_table_fits_a_terminal(cli):
    result = passes(cli, TLE, "--start", "2026-06-21T15:42:00+02:00", "--hours", 0.01)
    heading, row = result.out.splitlines()
    assert row.startswith("Meteor-M N2-4  2026-06-21 13:35") and row.endswith("day")
    assert max(len(heading), len(row)) <= 80


def omm_csv(delimiter=","):
    fields, text = export_omm(Satrec.twoline2rv(LINE_1, LINE_2), NAME), io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([fields, fields.values()])
    return text.getvalue()


FORMS = {
    "two lines": f"{LINE_1}\n{LINE_2}",
    "Windows": ("\ufeff" + TLE.replace("\n", "\r\n\r\n")).encode(),
    "old Mac": TLE.replace("\n", "\r"),
    "UTF-16": TLE.encode("utf-16"),
    "among others": f"0 {NAME}\n{fix_checksum(LINE_1.replace('26172', '26100'))}\n{LINE_2}\n{TLE}"
    + "\n".join(fix_checksum(line.replace("59051", "25544")) for line in (LINE_1, LINE_2)),
    "JSON": json.dumps([export_omm(Satrec.twoline2rv(LINE_1, LINE_2), NAME)]),
    "CSV": omm_csv(),
    "CSV with semicolons": "sep=;\n" + omm_csv(";") + ";;;\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_elements_gives_the_same_passes(cli, form):
    expected = passes(cli, TLE).out
    assert passes(cli, FORMS[form]).out == expected and expected.count("\n") > 3


@pytest.mark.parametrize(
    "content, words",
    [
        ("\n", "is empty"),
        ("<!DOCTYPE html><title>403</title>", "web page"),
        ("No GP data found", "No GP data found"),
        (TLE.replace(" 98.", " 97."), "line 3 has a bad checksum"),
        (LINE_1, "line 2 of an element set is missing"),
        ('[{"EPOCH": "2026-06-21T00:00:00"}]', "'NORAD_CAT_ID' is missing"),
        (f"{LINE_1}\n{fix_checksum(LINE_2[:52] + ' 1.00270000' + LINE_2[63:])}", "geostationary"),
        (
            f"{fix_checksum(LINE_1[:18] + '25' + LINE_1[20:53] + ' 90000-1' + LINE_1[61:])}\n"
            f"{fix_checksum(LINE_2[:52] + '16.10000000' + LINE_2[63:])}",
            "decayed",
        ),
    ],
)
def test_bad_elements_get_a_clear_answer(cli, content, words):
    result = passes(cli, content)
    assert result.status == 1 and words in result.err


def test_the_link_budget_reproduces_appendix_c(cli):
    rows = {line[:38].strip(): line[38:].split() for line in cli("link-budget").out.splitlines()}
    assert rows["ICD margin"] == ["8.5", "3.2"]
    assert rows["Signal that the ICD requires (dBm)"] == ["-136.6", "-131.3"]
    assert rows["Path loss"][0] == "-165.3"
    # The margin, the 11.9 dB that it is over, and 3 dB for a matched filter, less the sidebands.
    assert float(rows["Expected Eb/N0"][1]) == pytest.approx(3.2 + 11.9 + 3.0 - 0.6, abs=0.11)


def test_will_my_dish_do(cli):
    assert "good pictures from 5° up" in cli("link-budget", "--diameter", 1.2).out
    assert "will not do" in cli("link-budget", "--diameter", 0.2, "--noise-figure", 12).out


def test_an_ascii_terminal_gets_the_table_too():
    result = run_command("link-budget", env={"PYTHONIOENCODING": "ascii"})
    assert result.returncode == 0 and "ICD margin" in result.stdout
