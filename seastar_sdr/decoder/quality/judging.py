"""Judge each scan line by its syncs, its header, its references and its picture.

A decoder says what its own frames show, as `Evidence`. The picture is tested here, in the same way
for every imager. Pixels that fail join those that never came, which calibration, repair, the
coastline fit and the pictures all leave out.

The tests run from the plainest fault to the subtlest, and what one rejects is no longer used as a
standard for its neighbours:

1. segments of noise or zeros (`segments.py`);
2. lines on which the scan was out of step (`continuity.py`, `displacement.py`);
3. segments of a picture from somewhere else (`segments.py`);
4. whole lines that are junk (`continuity.py`).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from framing.frame import CONFIDENT_LLR
from seastar_sdr.decoder.holes import Holes
from seastar_sdr.decoder.model import ConfidenceReader, Counts, Summary, Swath
from seastar_sdr.decoder.quality import continuity, segments
from seastar_sdr.decoder.quality.differences import (
    by_pixel,
    by_segment,
    measure_differences,
)
from seastar_sdr.decoder.quality.displacement import displaced_lines
from seastar_sdr.decoder.quality.segments import Mask

# A line with less picture than this share of what came is not worth trusting anywhere.
_MIN_SOUND_SHARE = 0.4
# Noise and drift move a reference by a few counts in a pass.
_REFERENCE_TOLERANCE_COUNTS = 16
# An error in any of a word's top six bits throws it beyond that tolerance.
_TELLING_BITS = 6
# Of the references that bit errors would spare. At night a misplaced view is still dark in the
# visible channels, which are half of them.
_MIN_STEADY_SHARE = 0.7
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
    confidence: ConfidenceReader | None = None


@dataclass(frozen=True)
class LineVerdict:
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
        total = self.is_junk.size
        junk = int(self.is_junk.sum())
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
    is_steady = np.abs(views - usual.astype(np.float32)) <= _REFERENCE_TOLERANCE_COUNTS
    spared_share = (1 - error_rates) ** _TELLING_BITS
    return np.asarray(is_steady.mean(axis=1) < _MIN_STEADY_SHARE * spared_share)


def _segments_with_holes(holes: Holes, shape: tuple[int, ...]) -> Mask:
    has_hole = np.zeros(shape, np.bool_)
    for line in np.flatnonzero(holes.lines):
        lost = np.asarray(holes.of_line(int(line)).any(axis=0))
        # A pixel's roughness involves the one after it.
        has_hole[line] = by_segment(lost | np.r_[lost[1:], False])
    return has_hole


def _unmarked_noise(is_noise: Mask, confidence: ConfidenceReader | None) -> Mask:
    """Without the segments whose soft bits show the damage, since repair will mend those."""
    if confidence is None:
        return is_noise
    is_unmarked = is_noise.copy()
    for line in np.flatnonzero(is_noise.any(axis=1)):
        llr_sizes = confidence(slice(line, line + 1))
        if llr_sizes is not None:
            is_unmarked[line] &= ~by_segment(llr_sizes.mean(axis=(0, 1, 3)) < _DOUBTFUL_LLR)
    return is_unmarked


class _Judge:
    """The tests of one swath, and what they have found so far. Its masks are (line, segment)."""

    def __init__(self, counts: Counts, evidence: Evidence) -> None:
        self._counts = counts
        self._evidence = evidence
        self._differences = measure_differences(counts)
        self._has_stray_references = self._or_no_lines(evidence.has_stray_references)
        self._reports_a_fault = self._or_no_lines(evidence.reports_a_fault)
        self._is_suspect = self._has_stray_references | self._reports_a_fault
        self._is_broken = self._or_no_lines(evidence.is_broken)

        # Segments that came whole, and should show the Earth.
        self._is_judged = ~_segments_with_holes(evidence.holes, self._differences.roughness.shape)
        self._is_judged[self._or_no_lines(evidence.is_exempt) | self._is_broken] = False
        # Those that their neighbours may be compared with.
        self._is_usable = self._is_judged.copy()
        # Those that are to be thrown away.
        self.is_damaged = np.zeros_like(self._is_judged)

    def _or_no_lines(self, lines: Mask | None) -> Mask:
        return np.zeros(self._counts.shape[1], np.bool_) if lines is None else lines

    def _reject(self, is_bad: Mask) -> None:
        with_margins = segments.with_margins(is_bad)
        self.is_damaged |= with_margins
        self._is_usable &= ~with_margins

    def _continuity(self) -> continuity.Continuity:
        return continuity.measure_continuity(
            self._differences, self._is_usable, self._evidence.scan_index, self._is_suspect
        )

    def reject_noise(self) -> None:
        is_burst = segments.short_noise(self._counts, self._differences) & self._is_judged
        # Even a burst that is left to repair is no standard for its neighbours.
        self._is_usable &= ~segments.with_margins(is_burst)
        is_noise = _unmarked_noise(is_burst, self._evidence.confidence)
        is_noise |= segments.long_noise(self._differences)
        self._reject((is_noise | self._differences.is_blank) & self._is_judged)

    def set_aside_lines_out_of_step(self) -> Mask:
        """Returns them. References can fail by themselves, so it takes two signs of these three:
        stray references, the instrument's own report, and a break in the picture. A sideways shift
        of the picture is enough alone.
        """
        joins = self._continuity()
        is_out_of_step = self._has_stray_references & self._reports_a_fault
        is_out_of_step |= continuity.broken_runs(joins, self._is_suspect)
        is_out_of_step |= displaced_lines(self._counts, joins.one_up)
        # A line that is mostly noise is the link's fault, and not the scan's.
        is_out_of_step &= self._is_usable.mean(axis=1) > _MIN_SOUND_SHARE
        self._is_usable[is_out_of_step] = False
        return is_out_of_step

    def reject_misplaced_segments(self) -> None:
        scan_index = self._evidence.scan_index
        self._reject(segments.outvoted(self._differences, self._is_usable, scan_index))

    def junk_lines(self) -> Mask:
        evidence = self._evidence
        judged_segments = np.count_nonzero(self._is_judged, axis=1)
        sound_segments = np.count_nonzero(self._is_judged & ~self.is_damaged, axis=1)
        is_mostly_damaged = sound_segments < _MIN_SOUND_SHARE * judged_segments
        is_cut_short = self._or_no_lines(evidence.is_unconfirmed) & self.is_damaged.any(axis=1)
        is_isolated = continuity.isolated_lines(
            self._continuity(), needs_outvoting=evidence.can_slew
        )
        is_junk = self._is_broken | is_mostly_damaged | is_cut_short | is_isolated
        if evidence.fills_one_frame:
            is_junk |= continuity.spliced(self._differences, self._is_usable, evidence.scan_index)
        return np.asarray(is_junk)


def judge_lines(counts: Counts, evidence: Evidence) -> LineVerdict:
    """`counts` are (band, line, pixel), as received."""
    judge = _Judge(counts, evidence)
    judge.reject_noise()
    is_out_of_step = judge.set_aside_lines_out_of_step()
    judge.reject_misplaced_segments()
    is_junk = judge.junk_lines() & ~is_out_of_step

    is_damaged = judge.is_damaged
    is_damaged[is_junk | is_out_of_step] = True
    bands, _, pixels = counts.shape
    for line in np.flatnonzero(is_damaged.any(axis=1)):
        is_lost = by_pixel(is_damaged[line], pixels)
        evidence.holes.add(int(line), np.broadcast_to(is_lost, (bands, pixels)))
    return LineVerdict(evidence.holes, is_junk, is_out_of_step, begins_damaged=is_damaged[:, 0])
