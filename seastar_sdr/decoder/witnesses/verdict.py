"""Weigh the witnesses: confirm a pass's time and place, correct them, or withhold the map."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.geolocation.coastline_fit import CoastlineFit, fit_coastline
from seastar_sdr.decoder.geolocation.geometry import choose_elements
from seastar_sdr.decoder.geolocation.viewing import ALL, Viewing
from seastar_sdr.decoder.model import Summary, Swath
from seastar_sdr.decoder.timing.clock_check import UNDECIDED, shift_times
from seastar_sdr.decoder.timing.timeline import iso_text
from seastar_sdr.decoder.witnesses import coast, dates, daylight, doppler, horizon, recorder
from seastar_sdr.decoder.witnesses.dates import DAY_S
from seastar_sdr.decoder.witnesses.overview import middle_line, overview_of
from seastar_sdr.decoder.witnesses.testimony import AS_STATED, Shift, Testimony
from seastar_sdr.decoder.witnesses.track import track_of
from seastar_sdr.errors import ReceiveError
from seastar_sdr.options import Options

Said = dict[str, Testimony]
"""By the witness's name in report.json."""

_OBJECTIONS = {
    "coast": coast.OBJECTION,
    "daylight": daylight.OBJECTION,
    "horizon": horizon.OBJECTION,
    "doppler": doppler.OBJECTION,
    "recorder": recorder.OBJECTION,
}
# The coastline fit takes up this much by itself. It may be the elements' error, so times are kept.
_SMALL_ERROR_S = 15.0
# With more of an error than this, a map would be far outside its stated accuracy.
_SMALL_GIVEN_ERROR_S = 3.0
# Along the track, of elements that are a week or two old.
_ELEMENTS_ERROR_S = 5.0


@dataclass(frozen=True)
class TimeCorrection:
    offset_s: float
    warning: str

    def applied_to(self, summary: Summary) -> Summary:
        warnings = [each for each in summary.warnings if UNDECIDED not in each]
        corrected = replace(summary, warnings=[*warnings, self.warning])
        shift_times(corrected, self.offset_s)
        return corrected


def _objectors(said: Said) -> list[str]:
    return [name for name, testimony in said.items() if testimony is Testimony.CONTRADICTS]


def _likely_offset_s(measured_s: float) -> float:
    """Dates err by whole days and time zones by quarter hours. The fit takes up what is left."""
    for unit_s, slack_s in ((DAY_S, _SMALL_ERROR_S), (900.0, _ELEMENTS_ERROR_S)):
        whole_s = unit_s * round(measured_s / unit_s)
        if whole_s and abs(measured_s - whole_s) <= slack_s:
            return whole_s
    # SeaStar's telemetry gives the fraction of the second again, so that must not change.
    return float(round(measured_s))


def _span_text(seconds: float) -> str:
    size_s = abs(seconds)
    if size_s < 600:
        return f"{size_s:.0f} s"
    return f"{size_s / 60:.1f} minutes" if size_s < 3500 else f"{size_s / 3600:.1f} hours"


class _Hearing:
    """The witnesses of one swath, and what becomes of it."""

    def __init__(
        self,
        swath: Swath,
        viewing: Viewing,
        summary: Summary,
        arrivals_s: NDArray[np.float64],
        context: Context,
        options: Options,
    ) -> None:
        self._swath, self._viewing, self._summary = swath, viewing, summary
        self._context, self._where = context, summary.details["geolocation"]
        self._uses_coast = options.coastline_fit
        self._is_offset_given = options.time_offset_s is not None

        middle = middle_line(viewing.time_s, viewing.located)
        self._middle_s = float(viewing.time_s[middle])
        elements = None
        if self._where["source"] == "tle":
            elements = choose_elements(context.elements, summary.spacecraft, self._middle_s)
        self._track = track_of(viewing, middle, elements)
        self._overview = overview_of(swath, viewing.located)
        lines_s = doppler.line_arrivals_s(summary, arrivals_s)
        self._curve = doppler.measured_curve(context.reception_log, lines_s, viewing.time_s)
        self._clock = recorder.read_clock(summary, lines_s, context)
        self._dates_s = dates.other_dates_s(summary, context, self._middle_s)

    def _ask(self, shift: Shift) -> Said:
        """All that can be said without matching the coast."""
        overview, site = self._overview, self._context.site
        try:
            viewing = self._track.viewing(overview.time_s, shift)
            by_doppler = doppler.testify(self._curve, site, self._track, shift)
        except ReceiveError:
            # By these elements there was no satellite then.
            return dict.fromkeys(_OBJECTIONS, Testimony.SILENT) | {"horizon": Testimony.CONTRADICTS}
        geometry = viewing.at(ALL, overview.pixels)
        reception_log = viewing.part(np.flatnonzero(overview.is_received))
        return {
            "coast": coast.testify(overview, geometry) if self._uses_coast else Testimony.SILENT,
            "daylight": daylight.testify(overview, geometry),
            "horizon": horizon.testify(site, reception_log.position_km, reception_log.velocity),
            "doppler": by_doppler,
            "recorder": self._clock.testify(shift) if self._clock else Testimony.SILENT,
        }

    def decide(self) -> TimeCorrection | None:
        said, fit = self._ask(AS_STATED), None
        if self._uses_coast:
            fit = fit_coastline(self._swath, self._viewing, keeps_time=self._is_offset_given)
        if fit and fit.is_firm:
            self._keep_map(said, fit)
            return None
        if self._uses_coast and (sighting := self._search_coast(said)):
            return self._follow_coast(said, sighting)
        # A fix in the frames themselves rests on no date or elements of ours.
        has_own_fix = self._where["source"] != "tle" and not self._context.time_offset_s
        objectors = _objectors(said)
        if has_own_fix or not objectors or self._is_only_the_recorder_wrong(said):
            self._keep_map(said, fit)
            return None
        offset_s = self._agreed_offset_s(said)
        if offset_s is not None and self._may_correct(offset_s):
            return self._correction(offset_s, "The witnesses agree")
        self._withhold_map(said, self._advice(objectors))
        return None

    def _search_coast(self, said: Said) -> coast.Sighting | None:
        is_clock_backed = said["recorder"] is Testimony.AGREES and not _objectors(said)
        is_near = is_clock_backed or not self._track.reaches_far
        return coast.find_elsewhere(
            self._swath,
            self._overview,
            self._track,
            coast.NEAR_S if is_near else coast.FAR_S,
            self._dates_s if is_near else sorted({*self._dates_s, *dates.NEAR_DAYS_S}),
            is_possible=lambda shift: "daylight" not in _objectors(self._ask(shift)),
        )

    def _follow_coast(self, said: Said, sighting: coast.Sighting) -> TimeCorrection | None:
        error_s = sighting.clock_s + sighting.shift.orbit_s
        if self._is_offset_given and abs(error_s) <= _SMALL_GIVEN_ERROR_S:
            self._keep_map(said, None)
        elif not self._is_offset_given and abs(error_s) <= _SMALL_ERROR_S:
            correction = sighting.fit.correction._replace(time_s=round(error_s, 3))
            viewing = replace(sighting.fit.viewing, time_s=self._viewing.time_s)
            self._keep_map(said, replace(sighting.fit, correction=correction, viewing=viewing))
        elif sighting.shift.orbit_s and abs(error_s) > _SMALL_ERROR_S:
            way = "ahead of" if error_s > 0 else "behind"
            self._summary.warnings.append(
                f"The coast shows that the satellite was {_span_text(error_s)} {way} its elements. "
                "The map is corrected, and the times are kept. Give --tle newer elements."
            )
            self._where["orbit_correction_s"] = sighting.shift.orbit_s
            self._keep_map(self._ask(sighting.shift), sighting.fit)
        else:
            offset_s = _likely_offset_s(error_s)
            if self._may_correct(offset_s):
                return self._correction(offset_s, "The coast shows")
            total_s = self._context.time_offset_s + self._context.corrected_by_s + error_s
            advice = f"The clock is wrong: the coast fits with --time-offset {total_s:.1f}."
            self._withhold_map(said | {"coast": Testimony.CONTRADICTS}, advice)
        return None

    def _may_correct(self, offset_s: float) -> bool:
        """A given --time-offset is kept, but says nothing of the date."""
        if self._context.corrected_by_s:
            return False
        return not self._is_offset_given or offset_s in self._dates_s

    def _is_only_the_recorder_wrong(self, said: Said) -> bool:
        if _objectors(said) != ["recorder"] or self._clock is None:
            return False
        if self._is_offset_given or said["doppler"] is Testimony.CONFIRMS:
            return True
        # The user and the frames agree on the day, and the recording does not.
        near, is_dated = self._context.near_time, dates.missing_part(self._summary) != "date"
        if is_dated and self._context.is_date_given and near:
            is_given_day = abs(near.timestamp() - self._middle_s) < DAY_S / 2
            if is_given_day and abs(self._clock.late_s) > DAY_S:
                return True
        return bool(_objectors(self._ask(Shift(-self._clock.late_s))))

    def _agreed_offset_s(self, said: Said) -> float | None:
        """With no coast, it takes two witnesses to move the time, and none against."""
        if self._clock and _objectors(said) != ["recorder"]:
            offset_s = _likely_offset_s(-self._clock.late_s)
            then = self._ask(Shift(offset_s))
            is_backed = "recorder" in _objectors(said) or then["doppler"] is Testimony.CONFIRMS
            if is_backed and not _objectors(then):
                return offset_s
        if self._curve is None or said["horizon"] is not Testimony.CONTRADICTS:
            return None
        fitting_s = []
        for offset_s in [*self._dates_s, *(3600.0 * hours for hours in range(-14, 15))]:
            then = self._ask(Shift(offset_s))
            if then["doppler"] is Testimony.CONFIRMS and _objectors(then) in ([], ["recorder"]):
                fitting_s.append(offset_s)
        return fitting_s[0] if len(fitting_s) == 1 else None

    def _correction(self, offset_s: float, opening: str) -> TimeCorrection:
        if offset_s % DAY_S == 0:
            stated, true = (iso_text(self._middle_s + each)[:10] for each in (0, offset_s))
            finding = f"the date is {true}, not {stated}"
        else:
            way = "slow" if offset_s > 0 else "fast"
            finding = f"the spacecraft's clock is {_span_text(offset_s)} {way}"
        warning = (
            f"{opening} that {finding}. Times and positions are corrected by {offset_s:+.0f} s."
        )
        return TimeCorrection(offset_s, warning)

    def _advice(self, objectors: list[str]) -> str:
        suspects = ["the spacecraft's clock (--time-offset)"]
        if part := dates.missing_part(self._summary):
            suspects.insert(0, f"the {part} (--{part})")
        if {"horizon", "doppler"} >= set(objectors):
            suspects.append("the station (--lat, --lon)")
        if objectors == ["recorder"]:
            return f"Check {' and '.join(suspects)}. If that time is right, give --time-offset 0."
        return f"Check {', '.join(suspects)} and the elements (--tle)."

    def _keep_map(self, said: Said, fit: CoastlineFit | None) -> None:
        if fit:
            self._swath.viewing = fit.viewing
            self._where.update(coastline_fit=fit.for_report(), accuracy=fit.accuracy)
            said = said | {"coast": Testimony.CONFIRMS if fit.is_firm else Testimony.AGREES}
        is_confirmed = Testimony.CONFIRMS in said.values()
        self._record("confirmed" if is_confirmed else "unchecked", said)

        warnings = self._summary.warnings
        if (
            is_confirmed
            and (guess := dates.guess_warning(self._summary, self._context)) in warnings
        ):
            warnings.remove(guess)
        if self._clock and not self._is_offset_given and "recorder" in _objectors(said):
            warnings[:] = [each for each in warnings if self._clock.difference not in each]
            warnings.append(
                f"{self._clock.difference} The pass fits the first, so set the recorder's clock."
            )
        if said["coast"] is Testimony.CONFIRMS and "horizon" in _objectors(said):
            warnings.append(
                "The coast confirms the map, but the satellite was below the horizon of the "
                "station that was given. Check --lat and --lon."
            )

    def _withhold_map(self, said: Said, advice: str) -> None:
        reasons = ", and ".join(_OBJECTIONS[name] for name in _objectors(said))
        self._summary.warnings.append(
            f"There is no map, and the times may be wrong: at {iso_text(self._middle_s)[:19]}Z "
            f"{reasons}. {advice}"
        )
        self._swath.viewing = None
        self._where["accuracy"] = "They are contradicted, so none are given."
        self._record("contradicted", said)

    def _record(self, check: Literal["confirmed", "unchecked", "contradicted"], said: Said) -> None:
        self._where["check"] = check
        self._where["witnesses"] = {name: testimony.value for name, testimony in said.items()}


def check_place(
    swath: Swath,
    summary: Summary,
    arrivals_s: NDArray[np.float64],
    context: Context,
    options: Options,
    on_start: Callable[[str], None],
) -> TimeCorrection | None:
    """Fits or withdraws the swath's viewing, and says so in the summary.

    If it returns a correction instead, the pass is to be decoded again with that.
    `arrivals_s` is each frame's time by the sample clock.
    """
    if (viewing := swath.viewing) is None:
        return None
    summary.details["geolocation"].update(
        coastline_fit=None,
        check="unchecked",
        witnesses=dict.fromkeys(_OBJECTIONS, Testimony.SILENT.value),
        time_correction_s=context.corrected_by_s,
        orbit_correction_s=0.0,
    )
    if not np.any(viewing.located):
        return None
    if options.coastline_fit:
        on_start("fitting the coastline")
    return _Hearing(swath, viewing, summary, arrivals_s, context, options).decide()
