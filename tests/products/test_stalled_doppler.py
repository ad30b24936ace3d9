"""The predicted Doppler curve follows the spacecraft's clock across a stall of the recorder."""

import numpy as np

from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.passes import find_passes
from seastar_sdr.downlinks import DOWNLINKS
from seastar_sdr.products.doppler import _utc_s
from seastar_sdr.reception_log import ReceptionLog
from seastar_sdr.simulator.recording import Scenario
from tests.decoder.timed_frames import START, restamped, stored


def test_moments_after_a_stall_are_timed_by_the_lines_after_it():
    scenario = Scenario("noaa", 4, start=START)
    frames = restamped(
        np.array(list(scenario.frames())), scenario.flight(), 5 * (np.arange(24) >= 12)
    )
    with stored(frames, np.arange(24) / 6) as store:
        (satellite_pass,) = find_passes([store], [DOWNLINKS["noaa"]], DecoderContext(year=2024))
        utc_s = _utc_s(ReceptionLog("", None, None), satellite_pass, np.array([1.0, 3.0]))
    np.testing.assert_allclose(utc_s - START.timestamp(), [1, 8], atol=0.002)
