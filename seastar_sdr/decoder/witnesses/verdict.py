"""Weigh the witnesses: confirm a pass's time and place, correct them, or withhold the map.

This is a list of rules, and the first that applies decides:

1. The coast fits firmly where it should be: the map is kept.
2. The coast fits firmly somewhere else: the time or the orbit is corrected, if that is allowed.
3. No witness that counts objects: the map is kept.
4. Two witnesses agree on another time, and none is against it: the time is corrected.
5. Otherwise there is no map.

`panel.py` asks the witnesses, and `outcomes.py` carries out what is decided here.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.geolocation.coastline_fit import fit_coastline
from seastar_sdr.decoder.geolocation.viewing import Viewing
from seastar_sdr.decoder.model import Summary, Swath
from seastar_sdr.decoder.witnesses.coast import Sighting
from seastar_sdr.decoder.witnesses.dates import DAY_S
from seastar_sdr.decoder.witnesses.outcomes import Outcomes, TimeCorrection
from seastar_sdr.decoder.witnesses.panel import OBJECTIONS, Panel, Testimonies, objectors
from seastar_sdr.decoder.witnesses.testimony import AS_STATED, Shift, Testimony
from seastar_sdr.options import Options

# The coastline fit takes up this much by itself. It may be the elements' error, so times are kept.
_SMALL_ERROR_S = 15.0
# With a given --time-offset further out than this, a map would be far outside its stated accuracy.
_SMALL_GIVEN_ERROR_S = 3.0
# Along the track, of elements that are a week or two old.
_ELEMENTS_ERROR_S = 5.0
_QUARTER_HOUR_S = 900.0
# No time zone is more than 14 hours from UTC.
_WHOLE_HOURS_S = tuple(3600.0 * hours for hours in range(-14, 15))


def check_place(
    swath: Swath,
    summary: Summary,
    arrivals_s: NDArray[np.float64],
    context: DecoderContext,
    options: Options,
    on_start: Callable[[str], None],
) -> TimeCorrection | None:
    """Fits or withdraws the swath's viewing, and says so in the summary.

    If it returns a correction instead, the pass is to be decoded again with that.
    `arrivals_s` is each frame's time by the sample clock.
    """
    viewing = swath.viewing
    if viewing is None:
        return None
    summary.details["geolocation"].update(
        coastline_fit=None,
        check="unchecked",
        witnesses=dict.fromkeys(OBJECTIONS, Testimony.SILENT.value),
        time_correction_s=context.corrected_by_s,
        orbit_correction_s=0.0,
    )
    if not np.any(viewing.located):
        return None
    if options.coastline_fit:
        on_start("fitting the coastline")
    panel = Panel(swath, viewing, summary, arrivals_s, context, uses_coast=options.coastline_fit)
    is_offset_given = options.time_offset_s is not None
    return _Rules(swath, viewing, summary, context, panel, is_offset_given).decide()


class _Rules:
    def __init__(
        self,
        swath: Swath,
        viewing: Viewing,
        summary: Summary,
        context: DecoderContext,
        panel: Panel,
        is_offset_given: bool,
    ) -> None:
        self._swath = swath
        self._viewing = viewing
        self._summary = summary
        self._context = context
        self._panel = panel
        self._is_offset_given = is_offset_given
        self._outcomes = Outcomes(swath, summary, context, panel, is_offset_given)
        self._as_stated: Testimonies = panel.ask(AS_STATED)
        self._objectors = objectors(self._as_stated)

    def decide(self) -> TimeCorrection | None:
        fit = None
        if self._panel.uses_coast:
            fit = fit_coastline(self._swath, self._viewing, keeps_time=self._is_offset_given)
            if fit and fit.is_firm:
                self._outcomes.keep_map(self._as_stated, fit)
                return None
            sighting = self._panel.search_for_coast(self._as_stated)
            if sighting:
                return self._follow_coast(sighting)

        if not self._objectors or self._has_own_fix() or self._is_only_the_recorder_wrong():
            self._outcomes.keep_map(self._as_stated, fit)
            return None

        offset_s = self._offset_by_recorder_s()
        if offset_s is None:
            offset_s = self._offset_by_doppler_s()
        if offset_s is not None and self._may_correct(offset_s):
            return self._outcomes.correct_time(offset_s, "The witnesses agree")
        self._outcomes.withhold_map(self._as_stated)
        return None

    def _follow_coast(self, sighting: Sighting) -> TimeCorrection | None:
        error_s = sighting.along_track_s
        if self._is_offset_given and abs(error_s) <= _SMALL_GIVEN_ERROR_S:
            self._outcomes.keep_map(self._as_stated, None)
            return None
        if not self._is_offset_given and abs(error_s) <= _SMALL_ERROR_S:
            # As if the first fit had found it: the map moves, and the times are kept.
            fit = replace(
                sighting.fit,
                correction=sighting.fit.correction._replace(time_s=round(error_s, 3)),
                viewing=replace(sighting.fit.viewing, time_s=self._viewing.time_s),
            )
            self._outcomes.keep_map(self._as_stated, fit)
            return None
        if sighting.shift.orbit_s and abs(error_s) > _SMALL_ERROR_S:
            self._outcomes.correct_orbit(sighting)
            return None

        offset_s = _likely_offset_s(error_s)
        if self._may_correct(offset_s):
            return self._outcomes.correct_time(offset_s, "The coast shows")
        total_s = self._context.time_offset_s + self._context.corrected_by_s + error_s
        self._outcomes.withhold_map(
            self._as_stated | {"coast": Testimony.CONTRADICTS},
            advice=f"The clock is wrong: the coast fits with --time-offset {total_s:.1f}.",
        )
        return None

    def _has_own_fix(self) -> bool:
        """A position in the frames themselves rests on no date or elements of ours."""
        return not self._panel.is_orbit_from_elements and not self._context.time_offset_s

    def _may_correct(self, offset_s: float) -> bool:
        """A pass is corrected only once. A given --time-offset is kept, but says nothing of the date."""
        if self._context.corrected_by_s:
            return False
        return not self._is_offset_given or offset_s in self._panel.other_dates_s

    def _is_only_the_recorder_wrong(self) -> bool:
        clock = self._panel.recorder_clock
        if self._objectors != ["recorder"] or clock is None:
            return False
        if self._is_offset_given or self._as_stated["doppler"] is Testimony.CONFIRMS:
            return True
        if self._do_user_and_frames_agree_on_day() and abs(clock.late_s) > DAY_S:
            return True
        at_recorders_time = self._panel.ask(Shift(clock_s=-clock.late_s))
        return bool(objectors(at_recorders_time))

    def _do_user_and_frames_agree_on_day(self) -> bool:
        given = self._context.near_time
        if given is None or not self._context.is_date_given:
            return False
        if self._summary.unsent_date_part == "date":
            # The day came from the user, so the frames add nothing to it.
            return False
        return abs(given.timestamp() - self._panel.middle_s) < DAY_S / 2

    def _offset_by_recorder_s(self) -> float | None:
        """To the recorder's time, if another witness rules out the stated one and none rules out that."""
        clock = self._panel.recorder_clock
        if clock is None or self._objectors == ["recorder"]:
            return None
        offset_s = _likely_offset_s(-clock.late_s)
        shifted = self._panel.ask(Shift(clock_s=offset_s))
        is_backed = "recorder" in self._objectors or shifted["doppler"] is Testimony.CONFIRMS
        return offset_s if is_backed and not objectors(shifted) else None

    def _offset_by_doppler_s(self) -> float | None:
        """If the horizon rules out the stated time: the one shift of whole hours or days that fits."""
        if self._panel.doppler_curve is None or "horizon" not in self._objectors:
            return None
        fitting_s = []
        for offset_s in [*self._panel.other_dates_s, *_WHOLE_HOURS_S]:
            shifted = self._panel.ask(Shift(clock_s=offset_s))
            is_unopposed = set(objectors(shifted)) <= {"recorder"}
            if shifted["doppler"] is Testimony.CONFIRMS and is_unopposed:
                fitting_s.append(offset_s)
        return fitting_s[0] if len(fitting_s) == 1 else None


def _likely_offset_s(measured_s: float) -> float:
    """Dates err by whole days and time zones by quarter hours. The fit takes up what is left."""
    for unit_s, slack_s in ((DAY_S, _SMALL_ERROR_S), (_QUARTER_HOUR_S, _ELEMENTS_ERROR_S)):
        whole_s = unit_s * round(measured_s / unit_s)
        if whole_s and abs(measured_s - whole_s) <= slack_s:
            return whole_s
    # SeaStar's telemetry gives the fraction of the second again, so that must not change.
    return float(round(measured_s))
