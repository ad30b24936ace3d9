"""The checks of the spacecraft's clock that need no swath, and so are made for every input.

A frozen clock is replaced, steps are taken out, and the result is compared with the recorder's
clock. Where the two differ, the satellite's dates of service and its elevation can tell which is
wrong.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.model import Sounding, Summary
from seastar_sdr.decoder.timing.clock_steps import mend_steps
from seastar_sdr.decoder.witnesses import horizon
from seastar_sdr.decoder.witnesses.dates import guess_warning
from seastar_sdr.decoder.witnesses.recorder import RecorderReading, read_clock
from seastar_sdr.decoder.witnesses.testimony import AS_STATED, Testimony
from seastar_sdr.errors import ReceiveError
from seastar_sdr.tracking.orbit import nearest
from seastar_sdr.tracking.satellites import find_satellite

Seconds = NDArray[np.float64]

# The warning that holds these words is withdrawn if the picture later settles the matter.
UNDECIDED = "If the spacecraft's is wrong, give --time-offset"


def shift_times(summary: Summary, offset_s: float) -> None:
    """Move the times of the imager's lines and of the sounder's scans alike."""
    timeline, read_sounding = summary.timeline, summary.read_sounding
    assert timeline is not None

    def read_shifted() -> Sounding | None:
        sounding = read_sounding()
        return replace(sounding, time_s=sounding.time_s + offset_s) if sounding else None

    summary.timeline = replace(
        timeline.shifted(offset_s), corrected=np.ones_like(timeline.corrected)
    )
    summary.read_sounding = read_shifted


def _was_in_reach(spacecraft: str | None, time_s: Seconds, context: DecoderContext) -> Testimony:
    """Whether the satellite was sending then, and above the station's horizon."""
    if spacecraft is None:
        return Testimony.SILENT
    satellite = find_satellite(spacecraft)
    middle_s = float(np.median(time_s))
    if not satellite.was_sending(middle_s):
        return Testimony.CONTRADICTS
    if elements := nearest(context.elements, satellite.number, middle_s):
        with suppress(ReceiveError):
            return horizon.testify(context.site, *elements.state(middle_s))
    return Testimony.SILENT


def _time_frozen_lines(
    summary: Summary, clock: RecorderReading | None, context: DecoderContext
) -> None:
    timeline = summary.timeline
    assert timeline is not None
    source = "the recording's clock" if clock else "counting on from it"
    summary.warnings.append(
        f"The spacecraft's clock is frozen at {timeline.text(0)}, so lines are timed by {source}. "
        "If the map is out, give --time-offset."
    )
    if clock:
        time_s = clock.utc_s + context.time_offset_s
        summary.timeline = replace(
            timeline, time_s=time_s, corrected=np.ones(time_s.size, np.bool_)
        )


def _compare_clocks(summary: Summary, clock: RecorderReading, context: DecoderContext) -> None:
    """Warn if the recorder's clock disagrees, and use it if the spacecraft's cannot be right."""
    assert summary.timeline is not None
    by_recorder = clock.testify(AS_STATED)
    if by_recorder is Testimony.AGREES:
        return
    at_stated = _was_in_reach(summary.spacecraft, summary.timeline.time_s, context)
    at_recorded = _was_in_reach(summary.spacecraft, clock.utc_s, context)
    is_stated_wrong = at_stated is Testimony.CONTRADICTS
    if by_recorder is Testimony.SILENT and not is_stated_wrong:
        return
    if is_stated_wrong and at_recorded is not Testimony.CONTRADICTS and not context.time_offset_s:
        shift_times(summary, -clock.late_s)
        advice = (
            "The recording's is used, since the satellite could not have been heard at the other "
            "time. If the map is out, give --time-offset."
        )
    elif at_stated is Testimony.AGREES and at_recorded is Testimony.CONTRADICTS:
        advice = "The satellite was up at the first, so set the recorder's clock."
    else:
        advice = (
            f"{UNDECIDED} {context.time_offset_s - clock.late_s:.0f}. "
            "With --lat, --lon and --tle it can be told which is."
        )
    summary.warnings.append(f"{clock.difference} {advice}")


def check_clock(summary: Summary, arrivals_s: Seconds, context: DecoderContext) -> None:
    """Correct the summary's timeline, or warn. `arrivals_s` is each line's, by the sample clock."""
    if warning := guess_warning(summary, context):
        summary.warnings.append(warning)
    if summary.timeline is None or summary.timeline.time_s.size < 2:
        return
    clock = read_clock(summary, arrivals_s, context)
    if summary.timeline.is_frozen:
        _time_frozen_lines(summary, clock if summary.has_steady_delay else None, context)
        return
    utc_s = clock.utc_s if clock and clock.is_exact else None
    if summary.has_steady_delay:
        summary.timeline = mend_steps(summary, arrivals_s, utc_s, context.reception_log)
    if summary.timeline.dated:
        # The times may have changed, and with them the difference between the clocks.
        clock = read_clock(summary, arrivals_s, context)
        if clock:
            _compare_clocks(summary, clock, context)
