"""Damage a simulated pass at random, and hold what is decoded against what was sent.

`python -m tests.damage FIRST_SEED STOP_SEED` runs the long form of tests/decoder/test_damage.py.
"""

import os
import sys
import tempfile
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cache
from pathlib import Path

import numpy as np
import xarray

from seastar_sdr import ReceiveError, receive
from seastar_sdr.decoder.timing.timeline import to_datetime
from seastar_sdr.downlinks import DOWNLINKS
from seastar_sdr.simulator.radio.channel import RadioChannel, transmit
from seastar_sdr.simulator.recording import Scenario

IMAGERS = ("seastar", "noaa", "meteor", "metop")
KINDS = ("junk", "inserted junk", "fade", "lost", "repeated", "zeroed", "cut", "join")
_SECONDS = {"seastar": 5, "noaa": 5, "meteor": 4.62, "metop": 3, "dsb": 70, "contingency": 2}
_RATES_HZ = {"metop": 3e6, "dsb": 48e3, "contingency": 240e3}
_SYNC_BYTES = {"seastar": 12, "noaa": 12, "meteor": 4, "metop": 4, "dsb": 2}
# Stretches are from a twentieth of a scan line to six lines long.
_LENGTHS_S = (0.008, 1.0)
# How near to damage a line may be lost too. The demodulator works on blocks of a quarter second,
# and a line of Meteor-M or MetOp shares its first and last frames.
_MARGIN_S = {"frames": 0.02, "iq": 0.3}
# An unflagged line may hold a trace of damage, as a weak one holds bit errors.
_MOST_WRONG_SHARE = 0.02


@dataclass(frozen=True)
class Sent:
    scenario: Scenario
    frames: np.ndarray
    time_s: np.ndarray
    counts: np.ndarray | None


def _options(scenario):
    start = to_datetime(scenario.flight().start_s)
    return {"date": start, "year": start.year}


def _seconds(texts):
    return np.array([np.datetime64(text[:-1], "ms") for text in texts]).astype(np.int64) / 1000


@cache
def sent(downlink, is_second=False):
    """The second is from another pass, five minutes later and elsewhere."""
    scenario = Scenario(downlink, _SECONDS[downlink])
    if is_second:
        start = to_datetime(scenario.flight().start_s) + timedelta(seconds=300.07)
        scenario = Scenario(downlink, _SECONDS[downlink], latitude_deg=28, start=start)
    frames = np.array(list(scenario.frames(int(is_second))))
    with tempfile.TemporaryDirectory() as folder:
        frames.tofile(path := Path(folder, "whole"))
        whole = receive(path, **_options(scenario))
    return Sent(scenario, frames, _seconds(whole.report["times"]), whole.counts)


@cache
def _on_air(downlink, is_second):
    channel = RadioChannel(rate_hz=_RATES_HZ.get(downlink, 2.4e6), ebn0_db=14, seed=int(is_second))
    if downlink == "dsb":
        channel = replace(channel, carrier_hz=2e3)
    bits = sent(downlink, is_second).scenario.bits(int(is_second))
    return np.concatenate(list(transmit(bits, DOWNLINKS[downlink].bit_rate_hz, channel)))


class _Stream:
    """Bytes of a frame file or samples of a recording, and where in the pass each came from."""

    def __init__(self, downlink, form, rng):
        self.downlink, self.is_iq, self.rng = downlink, form == "iq", rng
        self.values = self._whole(False).copy()
        frames = sent(downlink).frames
        self.frame_size = 1 if self.is_iq else frames[0].nbytes
        pass_s = (
            len(frames) * DOWNLINKS[downlink].layout().frame_bits / DOWNLINKS[downlink].bit_rate_hz
        )
        self.per_s = self.values.size / pass_s
        self.harmed_s = []

    def _whole(self, is_second):
        if self.is_iq:
            return _on_air(self.downlink, is_second)
        return sent(self.downlink, is_second).frames.view(np.uint8).ravel()

    def _noise(self, first, count):
        if self.is_iq:
            level = np.abs(self.values[:9999]).mean() * self.rng.uniform(0.2, 1.5)
            return level * self.rng.standard_normal(2 * count, np.float32).view(np.complex64)
        return self._behind_markers(first, self.rng.integers(0, 256, count, np.uint8))

    def _behind_markers(self, first, fill):
        """Other programs go on writing each frame's marker, whatever follows it."""
        if self.is_iq or self.rng.random() < 0.3:
            return fill
        columns = (first + np.arange(fill.size)) % self.frame_size
        is_marker = columns < _SYNC_BYTES[self.downlink]
        fill[is_marker] = self._whole(False)[columns[is_marker]]
        return fill

    def _faded(self, stretch):
        if self.is_iq:
            return np.float32(self.rng.uniform(0, 0.1)) * stretch + self._noise(0, stretch.size)
        flips = self.rng.random((stretch.size, 8)) < self.rng.uniform(0.3, 0.5)
        return stretch ^ np.packbits(flips, axis=1)[:, 0]

    def harm(self, kind, at_s, length_s):
        """Later damage first, so that earlier places still hold."""
        first, count = round(at_s * self.per_s), round(length_s * self.per_s)
        if self.rng.random() < 0.6:
            first -= first % self.frame_size
            count += -count % self.frame_size
        elif self.rng.random() < 0.3:
            count += -count % self.frame_size
        head, stretch, tail = np.split(self.values, [first, first + count])
        harmed = first, first + stretch.size
        if kind == "junk":
            middle = [self._noise(first, stretch.size)]
        elif kind == "inserted junk":
            middle, harmed = [self._noise(first, count), stretch], (first, first)
        elif kind == "fade":
            middle = [self._faded(stretch)]
        elif kind == "lost":
            middle = []
        elif kind == "repeated":
            middle = [stretch, stretch]
        elif kind == "zeroed":
            middle = [self._behind_markers(first, np.zeros_like(stretch))]
        elif kind == "cut" and first < self.values.size // 2:
            head, middle, harmed = head[:0], [stretch], (0, first)
        elif kind == "cut":
            middle, tail, harmed = [], tail[:0], (first, np.inf)
        else:
            other = self._whole(True)
            start = self.rng.integers(other.size)
            start -= start % self.frame_size * self.rng.integers(2)
            if self.downlink == "dsb":
                # Its time comes once in 32 s. Without one after the join, nothing shows the join.
                start = 0
            middle, tail, harmed = [other[start:]], tail[:0], (first, np.inf)
        self.values = np.concatenate([head, *middle, tail])
        self.harmed_s.append((harmed[0] / self.per_s, harmed[1] / self.per_s))


def damaged(downlink, form, seed):
    """The input, the spans of the pass that were harmed, and what was done."""
    rng = np.random.default_rng([seed, list(DOWNLINKS).index(downlink), form == "iq"])
    stream, done = _Stream(downlink, form, rng), []
    for at_s in np.sort(rng.uniform(0, _SECONDS[downlink] * 0.98, rng.integers(1, 4)))[::-1]:
        kind = KINDS[rng.integers(len(KINDS))]
        length_s = np.exp(rng.uniform(*np.log(_LENGTHS_S))) * (5 if downlink == "dsb" else 1)
        if stream.harmed_s and at_s + length_s > stream.harmed_s[-1][0]:
            continue
        if downlink == "dsb" and any("join" in each for each in done):
            break
        if kind == "cut" and at_s * stream.per_s < stream.values.size // 2:
            at_s, length_s = at_s / 2, length_s / 2
        stream.harm(kind, at_s, length_s)
        done.append(f"{kind} at {at_s:.3f} s for {length_s:.3f} s")
        if stream.harmed_s[-1][0] == 0:
            break
    return stream.values, stream.harmed_s, "; ".join(done)


def _undamaged(downlink, form, harmed_s):
    """The lines of the first pass that lie clear of all damage."""
    time_s = sent(downlink).time_s
    period_s = np.median(np.diff(time_s))
    begin_s, end_s = time_s - time_s[0], time_s - time_s[0] + period_s
    margin_s = _MARGIN_S[form] * (8 if (downlink, form) == ("dsb", "iq") else 1)
    if downlink == "metop":
        # A line's last bytes wait for the next line to fill their frame.
        end_s = end_s + 0.04
    is_clear = np.ones(time_s.size, bool)
    for first_s, stop_s in harmed_s:
        is_clear &= (end_s + margin_s < first_s) | (begin_s - margin_s > stop_s)
    return np.flatnonzero(is_clear)


def faults(downlink, form, seed):
    """What is wrong with the result, in words. It works in the current folder."""
    values, harmed_s, done = damaged(downlink, form, seed)
    first, second = sent(downlink), sent(downlink, True)
    wanted = set(_undamaged(downlink, form, harmed_s).tolist())
    if form == "frames":
        values.tofile(source := f"in_{downlink}_{seed}")
        options = {}
    else:
        source, options = values, {"rate_hz": _RATES_HZ.get(downlink, 2.4e6)}
    folder = Path(f"out_{downlink}_{form}_{seed}")
    try:
        report = receive(
            source,
            output=folder,
            products="swath",
            coastline_fit=False,
            **_options(first.scenario),
            **options,
        ).report
    except ReceiveError as error:
        return [f"{done}: refused ({error})"] if len(wanted) > 1 else []
    found = [f"failed: {report['warnings']}"] if report["failure"] else []
    for path in folder.rglob("swath.nc"):
        found += _wrong_lines(xarray.load_dataset(path), first, second, wanted)
    if downlink == "dsb":
        found += _wrong_beacon_times(report, first, second, wanted)
    if wanted:
        found.append(f"undamaged lines {sorted(wanted)[:9]} are flagged or missing")
    return [f"{done}: {each}" for each in found]


def _wrong_lines(swath, first, second, wanted):
    """Takes the lines that are right out of `wanted`."""
    true_s = np.r_[first.time_s, second.time_s]
    true_counts = np.concatenate([first.counts, second.counts], axis=1)
    flags = dict(
        zip(swath.line_flags.flag_meanings.split(), swath.line_flags.flag_masks, strict=True)
    )
    is_given_up = swath.line_flags.values & (flags["junk"] | flags["time_uncertain"]) > 0
    time_s = swath.time.values.astype("datetime64[ms]").astype(np.int64) / 1000
    found = []
    for line in np.flatnonzero(~is_given_up):
        is_flagged = swath.line_flags.values[line] > flags["time_corrected"]
        is_claimed = swath.quality_flags.values[:, line] & 2 == 0
        if is_flagged and 0 < time_s[line] - first.time_s[-1] < 0.2:
            # The undamaged pass ends within this line, and so gives nothing to compare it with.
            continue
        nearest = int(np.abs(true_s - time_s[line]).argmin())
        if is_claimed.any() and abs(true_s[nearest] - time_s[line]) > 0.012:
            found.append(f"line {line} has a time at which none was sent")
            continue
        is_wrong = (swath.counts.values[:, line] != true_counts[:, nearest]) & is_claimed
        # A shallow fade leaves a weak line, which says how far its repaired counts can be trusted.
        off_counts = np.abs(
            swath.counts_repaired.values[:, line].astype(int) - true_counts[:, nearest]
        )
        uncertainty = swath.counts_uncertainty.values[:, line]
        is_wrong &= ~((uncertainty > 0) & (off_counts <= 4 * uncertainty + 1))
        if is_wrong.mean() > _MOST_WRONG_SHARE * (5 if is_flagged else 1):
            found.append(f"{is_wrong.mean():.0%} of line {line} is not line {nearest}, unflagged")
        elif not is_flagged:
            wanted.discard(nearest)
    return found


def _wrong_beacon_times(report, first, second, wanted):
    """The beacon has no flags: a frame is given its true time, or none."""
    if report["start_time"] is None:
        wanted.clear()
        return []
    true_s, time_s = np.r_[first.time_s, second.time_s], _seconds(report["times"])
    nearest = np.abs(true_s - time_s[:, None]).argmin(axis=1)
    wanted.difference_update(nearest.tolist())
    wrong = np.count_nonzero(np.abs(true_s[nearest] - time_s) > 0.012)
    return [f"{wrong} frames have a time at which none was sent"] if wrong else []


def main(first_seed, stop_seed, *only):
    cases = [(each, form) for form in ("frames", "iq") for each in (*IMAGERS, "dsb")]
    cases = [case for case in cases if set(only) <= set(case)]
    runs = failures = 0
    for seed in range(int(first_seed), int(stop_seed)):
        for downlink, form in cases:
            with tempfile.TemporaryDirectory() as folder:
                os.chdir(folder)
                found = faults(downlink, form, seed)
                os.chdir(Path(folder).parent)
            runs, failures = runs + 1, failures + bool(found)
            for each in found[:3]:
                print(downlink, form, seed, each)
    print(f"{failures} of {runs} damaged passes went wrong.")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
