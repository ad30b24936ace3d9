"""Judge each scan line by its syncs, its header, its references and its picture.

A decoder says what its own frames show, as `Evidence`. The picture is tested here, in the same way
for every imager. Pixels that fail join those that never came, which calibration, repair, the
coastline fit and the pictures all leave out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from framing.frame import CONFIDENT_LLR
from seastar_sdr.decoder.holes import Holes
from seastar_sdr.decoder.model import Confidence, Counts, Summary, Swath
from seastar_sdr.decoder.quality import continuity, segments
from seastar_sdr.decoder.quality.differences import by_pixel, by_segment, measure_differences
from seastar_sdr.decoder.quality.displacement import displaced_lines
from seastar_sdr.decoder.quality.segments import Mask

# A line with less picture than this share of what came is not worth trusting anywhere.
_LEAST_SOUND_SHARE = 0.4
# Noise and drift move a reference by a few counts in a pass.
_REFERENCE_TOLERANCE_COUNTS = 16
# An error in any of a word's top six bits throws it beyond that tolerance.
_TELLING_BITS = 6
# Of the references that bit errors would spare. At night a misplaced view is still dark in the
# visible channels, which are half of them.
_LEAST_STEADY_SHARE = 0.7
# A soft bit of less than this is wrong more than one time in twenty.
_DOUBTFUL_LLR = CONFIDENT_LLR // 4


@dataclass(frozen=True)
class Evidence:
    """What a decoder knows of each line apart from its picture. None means nothing against any."""

    scan_index: NDArray[np.int64]
    holes: Holes
    """The pixels that never came. Those that are found wanting are added."""
    is_broken: Mask | None = None
    """A sync is out of its place, so some unknown part of the line is too."""
    is_unconfirmed: Mask | None = None
    """What follows the line is not what should, so it may have been cut short."""
    has_stray_references: Mask | None = None
    reports_a_fault: Mask | None = None
    """The instrument says itself that its scan is out of step."""
    is_exempt: Mask | None = None
    """The line is known not to be a picture of the Earth, as when it is scrambled."""
    fills_one_frame: bool = False
    """Whether a line is one frame, with nothing in its middle that would show a splice."""
    can_slew: bool = False
    """Whether the instrument can turn, so that sound lines need not be like each other."""
    confidence: Callable[[int], Confidence | None] | None = None


@dataclass(frozen=True)
class Verdict:
    holes: Holes
    is_junk: Mask
    is_out_of_step: Mask
    begins_damaged: Mask
    """Damage to the first pixels may have reached the header before them too."""

    @property
    def is_sound(self) -> Mask:
        """Whether a line's header and references may be used."""
        return ~(self.is_junk | self.is_out_of_step)

    def apply_to(self, swath: Swath, summary: Summary) -> None:
        """Flags the lines, and counts them in the report."""
        flags = swath.line_flags
        flags["incomplete"] = (flags.get("incomplete", False) | self.holes.lines) & self.is_sound
        flags["junk"] = self.is_junk
        flags["out_of_step"] = self.is_out_of_step
        flags["time_uncertain"] = swath.timeline.is_uncertain
        swath.lost = self.holes.within
        total, junk = self.is_junk.size, int(self.is_junk.sum())
        out_of_step = int(self.is_out_of_step.sum())
        summary.details["bad_lines"] = junk + out_of_step
        summary.details["incomplete_lines"] = int(flags["incomplete"].sum())
        summary.details["lost_pixels"] = self.holes.count
        if junk:
            summary.warnings.append(
                f"{junk:,} of {total:,} scan lines are damaged beyond repair. They are flagged in "
                "swath.nc and left out of the pictures."
            )
        if out_of_step:
            summary.warnings.append(
                f"The imager's scan was out of step for {out_of_step:,} of {total:,} lines, which is "
                "a fault on the satellite. They are flagged in swath.nc and left out of the pictures."
            )


def stray_references(
    views: NDArray[np.integer],
    error_rates: NDArray[np.float64],
    expected: NDArray[np.number] | None = None,
) -> Mask:
    """Lines whose views of something steady, as (line, view), are off by more than noise explains.

    Without `expected` counts, each view is held against its median over the pass.
    """
    usual = np.median(views, axis=0) if expected is None else expected
    steady_share = (np.abs(views - usual.astype(np.float32)) <= _REFERENCE_TOLERANCE_COUNTS).mean(1)
    return np.asarray(steady_share < _LEAST_STEADY_SHARE * (1 - error_rates) ** _TELLING_BITS)


def _segments_with_holes(holes: Holes, shape: tuple[int, ...]) -> Mask:
    has_hole = np.zeros(shape, np.bool_)
    for line in np.flatnonzero(holes.lines):
        lost = np.asarray(holes.of_line(int(line)).any(axis=0))
        # A pixel's roughness involves the one after it.
        has_hole[line] = by_segment(lost | np.r_[lost[1:], False])
    return has_hole


def _leave_bursts_to_repair(
    is_noise: Mask, confidence: Callable[[int], Confidence | None] | None
) -> None:
    """Clears the segments whose soft bits show the damage, since repair will mend those."""
    if confidence is None:
        return
    for line in np.flatnonzero(is_noise.any(axis=1)):
        if (sizes := confidence(int(line))) is not None:
            is_noise[line] &= ~by_segment(sizes.mean(axis=(0, 2)) < _DOUBTFUL_LLR)


def judge_lines(counts: Counts, evidence: Evidence) -> Verdict:
    """`counts` are (band, line, pixel), as received."""
    bands, lines, pixels = counts.shape
    scan_index, holes = evidence.scan_index, evidence.holes

    def given(mask: Mask | None) -> Mask:
        return np.zeros(lines, np.bool_) if mask is None else mask

    differences = measure_differences(counts)
    is_judged = ~_segments_with_holes(holes, differences.roughness.shape)
    is_judged[given(evidence.is_exempt) | given(evidence.is_broken)] = False

    # First what is plainly no picture, so that it is no witness against its neighbours.
    is_short_noise = segments.short_noise(counts, differences) & is_judged
    is_usable = is_judged & ~segments.with_margins(is_short_noise)
    _leave_bursts_to_repair(is_short_noise, evidence.confidence)
    is_damaged = is_short_noise | segments.long_noise(differences) | differences.is_blank
    is_damaged = segments.with_margins(is_damaged & is_judged)
    is_usable &= ~is_damaged

    # A fault of the scan needs two witnesses of the three, since references can fail by themselves.
    is_astray, reports_a_fault = (
        given(evidence.has_stray_references),
        given(evidence.reports_a_fault),
    )
    is_suspect = is_astray | reports_a_fault
    joints = continuity.measure_continuity(differences, is_usable, scan_index, is_suspect)
    is_out_of_step = (is_astray & reports_a_fault) | continuity.broken_runs(joints, is_suspect)
    is_out_of_step |= displaced_lines(counts, joints.one_up)
    is_out_of_step &= is_usable.mean(axis=1) > _LEAST_SOUND_SHARE
    is_usable[is_out_of_step] = False

    is_outvoted = segments.with_margins(segments.outvoted(differences, is_usable, scan_index))
    is_damaged |= is_outvoted
    is_usable &= ~is_outvoted
    joints = continuity.measure_continuity(differences, is_usable, scan_index, is_suspect)
    sound_segments = np.count_nonzero(is_judged & ~is_damaged, axis=1)
    is_junk = (
        given(evidence.is_broken)
        | (sound_segments < _LEAST_SOUND_SHARE * np.count_nonzero(is_judged, axis=1))
        | (given(evidence.is_unconfirmed) & is_damaged.any(axis=1))
        | continuity.strangers(joints, needs_outvoting=evidence.can_slew)
    )
    if evidence.fills_one_frame:
        is_junk |= continuity.spliced(differences, is_usable, scan_index)
    is_junk &= ~is_out_of_step

    is_damaged[is_junk | is_out_of_step] = True
    for line in np.flatnonzero(is_damaged.any(axis=1)):
        holes.add(int(line), np.broadcast_to(by_pixel(is_damaged[line], pixels), (bands, pixels)))
    return Verdict(holes, is_junk, is_out_of_step, begins_damaged=is_damaged[:, 0])
