"""Inputs that once broke a parser, and a check that the fuzzer still starts from sound ones."""

import json
from pathlib import Path

import pytest

from sdr.source import SourceError
from sdr.unpacking.stored import look_inside
from seastar_sdr.inputs.folders import frames_inside
from seastar_sdr.text.quantities import parse_seconds
from tests.fuzz.targets import targets

TARGETS = targets()


@pytest.mark.parametrize("name", TARGETS)
def test_no_seed_is_refused(name):
    for seed in TARGETS[name].seeds:
        TARGETS[name].parse(seed)


@pytest.mark.parametrize(
    "text", ["1:" * 200 + "1", "2:-30", "1:2:3:4"], ids=["long", "sign", "days"]
)
def test_a_duration_with_absurd_parts(text):
    with pytest.raises(ValueError, match="write seconds"):
        parse_seconds(text)


def test_a_report_that_lists_an_impossible_name():
    Path("report.json").write_text(json.dumps({"software": "seastar-sdr", "files": ["a" * 400]}))
    Path("frames.cadu").touch()
    assert frames_inside(Path()) == Path("frames.cadu")


def test_a_spoilt_number_near_the_start_of_a_line_is_no_label():
    line = "0.1," + bytes(range(100, 204)).hex(",") + "\n"
    Path("a.csv").write_text(5 * line + line.replace("6a", "6a."))
    with pytest.raises(SourceError, match="line 6 "):
        look_inside(Path("a.csv")).head()
