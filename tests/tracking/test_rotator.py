import os
import re
import select
import shutil
import socket
import subprocess

import numpy as np
import pytest

from seastar_sdr.simulator.recording import Scenario
from seastar_sdr.tracking import rotator
from seastar_sdr.tracking.clock import Clock
from seastar_sdr.tracking.passes import predict_passes
from seastar_sdr.tracking.pointing import RotatorLimits, plan
from seastar_sdr.tracking.site import Site
from tests.stand_ins import free_port
from tests.support import wait_until

FLIGHT = Scenario("meteor").flight()


def flyover(longitude_deg):
    site = Site(41, longitude_deg)
    (found,) = predict_passes([FLIGHT.elements], site, FLIGHT.start_s, FLIGHT.start_s + 1, 5, print)
    return site, found, site.look(found.elements, np.arange(found.aos_s, found.los_s))


def miss_deg(path, look):
    def direction(azimuth_deg, elevation_deg):
        azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
        return np.stack(
            [
                np.cos(elevation) * np.cos(azimuth),
                np.cos(elevation) * np.sin(azimuth),
                np.sin(elevation),
            ]
        )

    return np.degrees(
        np.arccos(np.minimum((direction(*path) * direction(*look[:2])).sum(axis=0), 1))
    ).max()


@pytest.mark.parametrize(
    "limits",
    [
        RotatorLimits(-180, 450),
        RotatorLimits(0, 450),
        RotatorLimits(0, 360, 0, 180),
        RotatorLimits(-180, 180, 0, 180),
    ],
)
def test_crossing_north_needs_no_swing_with_overlap_or_flip(limits):
    look = flyover(16)[2]
    assert np.abs(np.diff(look.azimuth_deg)).max() > 300
    path = plan(*look[:2], limits)
    assert np.abs(np.diff(path)).max() < 3 and miss_deg(path, look) < 0.01
    assert limits.min_azimuth_deg <= path[0].min() and path[0].max() <= limits.max_azimuth_deg


def test_with_neither_it_swings_just_once():
    look = flyover(16)[2]
    path = plan(*look[:2], RotatorLimits())
    assert np.count_nonzero(np.abs(np.diff(path[0])) > 3) == 1 and miss_deg(path, look) < 0.01


@pytest.mark.parametrize("longitude_deg", [11.3, 12, 12.4])
def test_an_overhead_pass_goes_over_the_top(longitude_deg):
    _, found, look = flyover(longitude_deg)
    path = plan(*look[:2], RotatorLimits(0, 360, 0, 180))
    assert np.abs(np.diff(path)).max() < 1
    assert miss_deg(path, look) < 90.5 - found.peak_elevation_deg


class Held(Clock):
    def __init__(self, now_s):
        self.time_s = now_s

    def now_s(self):
        return self.time_s

    def wait(self, seconds, stop):
        return stop.wait(0.01)


def test_the_real_rotctld_is_in_position_before_rise_follows_and_parks(rotctld):
    site, found, look = flyover(8)
    clock, warnings = Held(found.aos_s - 100), []

    def is_at(second):
        return rotctld.position() == pytest.approx(
            (look.azimuth_deg[second], look.elevation_deg[second]), abs=0.2
        )

    client = rotator.Rotctld(rotctld.address)
    assert client.limits() == RotatorLimits(-180, 450, 0, 90)
    client.close()
    with rotator.following(
        rotator.RotatorSettings(rotctld.address, (3, 4)), site, found, clock, warnings.append
    ):
        wait_until(lambda: is_at(0))
        clock.time_s = found.aos_s + 99
        wait_until(lambda: is_at(100))
    wait_until(lambda: rotctld.position() == (3, 4))
    assert warnings == []


def test_a_dead_rotator_is_one_warning():
    site, found, _ = flyover(16)
    warnings = []
    with rotator.following(
        rotator.RotatorSettings(("127.0.0.1", free_port())), site, found, Held(0), warnings.append
    ):
        wait_until(lambda: warnings)
    assert len(warnings) == 1 and "Reception goes on" in warnings[0]


class Hurried(Held):
    def wait(self, seconds, stop):
        self.time_s += 40


@pytest.mark.skipif(not shutil.which("rotctld"), reason="needs rotctld, from libhamlib-utils")
@pytest.mark.parametrize("offset", [[], ["-o", "88"], ["-O", "-5"]])
def test_a_gs_232_crosses_north_with_no_swing_and_no_alarm(offset):
    site, found, _ = flyover(16)
    (ours, theirs), address, warnings = os.openpty(), ("127.0.0.1", free_port()), []
    serial = ["-m", "603", "-r", os.ttyname(theirs), "-T", address[0], "-t", str(address[1])]
    sent, clock, process = (
        b"",
        Hurried(found.aos_s),
        subprocess.Popen(["rotctld", *serial, *offset]),
    )
    try:
        wait_until(lambda: socket.socket().connect_ex(address) == 0)
        with rotator.following(
            rotator.RotatorSettings(address), site, found, clock, warnings.append
        ):
            wait_until(lambda: warnings or clock.time_s > found.los_s)
        while select.select([ours], [], [], 0.2)[0]:
            sent += os.read(ours, 4096)
    finally:
        process.kill()
        process.wait()
    azimuths = np.array(re.findall(rb"W(\d+)", sent), int)
    assert warnings == [] and azimuths.size > 15 and np.abs(np.diff(azimuths)).max() < 90
