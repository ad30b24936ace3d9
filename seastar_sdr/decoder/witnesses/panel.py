"""The five witnesses of one swath, gathered so that any hypothesis can be put to them all."""

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.geolocation.geometry import choose_elements
from seastar_sdr.decoder.geolocation.viewing import ALL, Viewing
from seastar_sdr.decoder.model import Summary, Swath
from seastar_sdr.decoder.witnesses import coast, dates, daylight, doppler, horizon, recorder
from seastar_sdr.decoder.witnesses.overview import middle_line, overview_of
from seastar_sdr.decoder.witnesses.testimony import Shift, Testimony
from seastar_sdr.decoder.witnesses.track import track_of
from seastar_sdr.errors import ReceiveError

Testimonies = dict[str, Testimony]
"""By the witness's name in report.json."""

OBJECTIONS = {
    "coast": coast.OBJECTION,
    "daylight": daylight.OBJECTION,
    "horizon": horizon.OBJECTION,
    "doppler": doppler.OBJECTION,
    "recorder": recorder.OBJECTION,
}
"""What the user is told when each contradicts."""


def objectors(testimonies: Testimonies) -> list[str]:
    return [name for name, each in testimonies.items() if each is Testimony.CONTRADICTS]


class Panel:
    """Measures once whatever does not depend on the hypothesis."""

    def __init__(
        self,
        swath: Swath,
        viewing: Viewing,
        summary: Summary,
        arrivals_s: NDArray[np.float64],
        context: DecoderContext,
        *,
        uses_coast: bool,
    ) -> None:
        self._swath = swath
        self._site = context.site
        self.uses_coast = uses_coast

        middle = middle_line(viewing.time_s, viewing.located)
        # The stated Unix time of the middle of the pass.
        self.middle_s = float(viewing.time_s[middle])
        self.other_dates_s = dates.other_dates_s(summary, context, self.middle_s)

        self.is_orbit_from_elements: bool = summary.details["geolocation"]["source"] == "tle"
        elements = None
        if self.is_orbit_from_elements:
            elements = choose_elements(context.elements, summary.spacecraft, self.middle_s)
        self._track = track_of(viewing, middle, elements)
        self._overview = overview_of(swath, viewing.located)

        lines_s = doppler.line_arrivals_s(summary, arrivals_s)
        self.doppler_curve = doppler.measured_curve(
            context.reception_log, lines_s, viewing.time_s, summary.carrier_hz
        )
        self.recorder_clock = recorder.read_clock(summary, lines_s, context)

    def ask(self, shift: Shift) -> Testimonies:
        """All that can be said of this hypothesis without matching the coast, which is slow."""
        overview = self._overview
        testimonies = dict.fromkeys(OBJECTIONS, Testimony.SILENT)
        try:
            viewing = self._track.viewing(overview.time_s, shift)
            by_doppler = doppler.testify(self.doppler_curve, self._site, self._track, shift)
        except ReceiveError:
            # By these elements there was no satellite then.
            return testimonies | {"horizon": Testimony.CONTRADICTS}

        geometry = viewing.at(ALL, overview.pixels)
        received = viewing.part(np.flatnonzero(overview.is_received))
        if self.uses_coast:
            testimonies["coast"] = coast.testify(overview, geometry)
        testimonies["daylight"] = daylight.testify(overview, geometry)
        testimonies["horizon"] = horizon.testify(
            self._site, received.position_km, received.velocity
        )
        testimonies["doppler"] = by_doppler
        if self.recorder_clock:
            testimonies["recorder"] = self.recorder_clock.testify(shift)
        return testimonies

    def search_for_coast(self, as_stated: Testimonies) -> coast.Sighting | None:
        """The wide search takes seconds, so it is spared where the recorder bears out the clock."""
        is_clock_backed = as_stated["recorder"] is Testimony.AGREES and not objectors(as_stated)
        if is_clock_backed or not self._track.reaches_far:
            reach_s = coast.NEAR_REACH_S
            dates_s = self.other_dates_s
        else:
            reach_s = coast.FAR_REACH_S
            dates_s = sorted({*self.other_dates_s, *dates.NEAR_DAYS_S})

        def fits_daylight(shift: Shift) -> bool:
            return self.ask(shift)["daylight"] is not Testimony.CONTRADICTS

        return coast.find_elsewhere(
            self._swath, self._overview, self._track, reach_s, dates_s, is_possible=fits_daylight
        )
