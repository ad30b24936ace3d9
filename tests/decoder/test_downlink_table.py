"""Each row of the table of downlinks gives the rest of the program all that it needs."""

import numpy as np
import pytest

from framing.frame import Frame
from seastar_sdr.decoder.quick_look import WIDTH, QuickLook
from seastar_sdr.downlinks import DOWNLINKS, candidates, frame_file_names, radio_rate_hz
from tests.support import simulated_frames


@pytest.mark.parametrize("row", DOWNLINKS.values(), ids=DOWNLINKS)
def test_a_row_names_a_whole_deframer_and_a_whole_decoder(row):
    code, decoder = row.framing.code(), row.decoder()
    assert callable(code.new_deframer) and callable(code.frame_from)
    assert callable(decoder.claims) and callable(decoder.summarise)
    assert callable(decoder.new_line_reader)
    assert row.could_have_sent(code.LAYOUT) and code.LAYOUT.file_name in frame_file_names()


@pytest.mark.parametrize(
    "name, centre_hz, rate_hz",
    [
        ("metop", 1700e6, 2.56e6),
        (None, 1701.2e6, 2.56e6),
        (None, 1700e6, None),
        ("meteor", 1701.3e6, None),
    ],
)
def test_a_radio_gets_the_rate_of_the_downlink_named_or_else_tuned_to(name, centre_hz, rate_hz):
    assert radio_rate_hz(name, centre_hz) == rate_hz


@pytest.mark.parametrize("name", ["seastar", "noaa", "meteor", "metop"])
def test_the_live_picture_gets_each_imagers_lines_from_its_decoder(name):
    picture = QuickLook(candidates(None))
    for words in simulated_frames(name, 1):
        picture.add(Frame(words, 0, 0, 0), DOWNLINKS[name].layout())
    grey = np.frombuffer(picture.grey(0, 100), np.uint8)
    assert 5 <= picture.count <= 7 and grey.size == picture.count * WIDTH
    assert grey.std() > 10
