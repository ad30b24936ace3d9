"""Carry out a verdict on time and place: change the swath, fill in the report and warn the user."""

from dataclasses import dataclass, replace
from typing import Literal

from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.geolocation.coastline_fit import CoastlineFit
from seastar_sdr.decoder.model import Summary, Swath
from seastar_sdr.decoder.timing.clock_check import UNDECIDED, shift_times
from seastar_sdr.decoder.timing.timeline import iso_text
from seastar_sdr.decoder.witnesses import dates
from seastar_sdr.decoder.witnesses.coast import Sighting
from seastar_sdr.decoder.witnesses.panel import OBJECTIONS, Panel, Testimonies, objectors
from seastar_sdr.decoder.witnesses.testimony import Testimony

Check = Literal["confirmed", "unchecked", "contradicted"]

# Spans of time are given in seconds below the first, and in hours from the second.
_MINUTES_FROM_S = 600
_HOURS_FROM_S = 3500


@dataclass(frozen=True)
class TimeCorrection:
    offset_s: float
    """To add to every time."""
    warning: str

    def applied_to(self, summary: Summary) -> Summary:
        warnings = [each for each in summary.warnings if UNDECIDED not in each]
        corrected = replace(summary, warnings=[*warnings, self.warning])
        shift_times(corrected, self.offset_s)
        return corrected


@dataclass(frozen=True)
class Outcomes:
    """A method for each way in which the check of one swath can end."""

    swath: Swath
    summary: Summary
    context: DecoderContext
    panel: Panel
    is_offset_given: bool

    def keep_map(self, testimonies: Testimonies, fit: CoastlineFit | None) -> None:
        if fit:
            self.swath.viewing = fit.viewing
            geolocation = self.summary.details["geolocation"]
            geolocation.update(coastline_fit=fit.for_report(), accuracy=fit.accuracy)
            by_coast = Testimony.CONFIRMS if fit.is_firm else Testimony.AGREES
            testimonies = testimonies | {"coast": by_coast}

        if Testimony.CONFIRMS in testimonies.values():
            self._record("confirmed", testimonies)
            guess = dates.guess_warning(self.summary, self.context)
            if guess in self.summary.warnings:
                self.summary.warnings.remove(guess)
        else:
            self._record("unchecked", testimonies)
        self._warn_of_overruled_witnesses(testimonies)

    def correct_orbit(self, sighting: Sighting) -> None:
        error_s = sighting.along_track_s
        way = "ahead of" if error_s > 0 else "behind"
        self.summary.warnings.append(
            f"The coast shows that the satellite was {_span_text(error_s)} {way} its elements. "
            "The map is corrected, and the times are kept. Give --tle newer elements."
        )
        self.summary.details["geolocation"]["orbit_correction_s"] = sighting.shift.orbit_s
        self.keep_map(self.panel.ask(sighting.shift), sighting.fit)

    def correct_time(self, offset_s: float, evidence: str) -> TimeCorrection:
        """`evidence` opens the warning, as in "The coast shows"."""
        if offset_s % dates.DAY_S == 0:
            stated_date = _date_text(self.panel.middle_s)
            true_date = _date_text(self.panel.middle_s + offset_s)
            finding = f"the date is {true_date}, not {stated_date}"
        else:
            way = "slow" if offset_s > 0 else "fast"
            finding = f"the spacecraft's clock is {_span_text(offset_s)} {way}"
        warning = (
            f"{evidence} that {finding}. Times and positions are corrected by {offset_s:+.0f} s."
        )
        return TimeCorrection(offset_s, warning)

    def withhold_map(self, testimonies: Testimonies, advice: str | None = None) -> None:
        """Without `advice`, the user is told to check whatever may be wrong."""
        names = objectors(testimonies)
        reasons = ", and ".join(OBJECTIONS[name] for name in names)
        stated_time = iso_text(self.panel.middle_s).partition(".")[0]
        self.summary.warnings.append(
            f"There is no map, and the times may be wrong: at {stated_time}Z {reasons}. "
            f"{advice or self._what_to_check(names)}"
        )
        self.swath.viewing = None
        self.summary.details["geolocation"]["accuracy"] = (
            "The time and place are contradicted, so no positions are given."
        )
        self._record("contradicted", testimonies)

    def _what_to_check(self, objecting: list[str]) -> str:
        suspects = []
        if part := self.summary.unsent_date_part:
            suspects.append(f"the {part} (--{part})")
        suspects.append("the spacecraft's clock (--time-offset)")
        if objecting == ["recorder"]:
            return f"Check {' and '.join(suspects)}. If that time is right, give --time-offset 0."
        if set(objecting) <= {"horizon", "doppler"}:
            suspects.append("the station (--lat, --lon)")
        return f"Check {', '.join(suspects)} and the elements (--tle)."

    def _warn_of_overruled_witnesses(self, testimonies: Testimonies) -> None:
        warnings = self.summary.warnings
        clock = self.panel.recorder_clock
        if clock and not self.is_offset_given and "recorder" in objectors(testimonies):
            # This takes the place of the warning that could not tell which clock was wrong.
            warnings[:] = [each for each in warnings if clock.difference not in each]
            warnings.append(
                f"{clock.difference} The pass fits the spacecraft's time, "
                "so set the recorder's clock."
            )
        if testimonies["coast"] is Testimony.CONFIRMS and "horizon" in objectors(testimonies):
            warnings.append(
                "The coast confirms the map, but the satellite was below the horizon of the "
                "station that was given. Check --lat and --lon."
            )

    def _record(self, check: Check, testimonies: Testimonies) -> None:
        geolocation = self.summary.details["geolocation"]
        geolocation["check"] = check
        geolocation["witnesses"] = {name: each.value for name, each in testimonies.items()}


def _date_text(unix_s: float) -> str:
    return iso_text(unix_s).partition("T")[0]


def _span_text(seconds: float) -> str:
    size_s = abs(seconds)
    if size_s < _MINUTES_FROM_S:
        return f"{size_s:.0f} s"
    if size_s < _HOURS_FROM_S:
        return f"{size_s / 60:.1f} minutes"
    return f"{size_s / 3600:.1f} hours"
