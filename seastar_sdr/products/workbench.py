"""A decoded pass, and the intermediate results that several products share."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from framing.store import FrameStore
from seastar_sdr.decoder.geolocation import Grid
from seastar_sdr.decoder.model import Swath
from seastar_sdr.decoder.timeline import Timeline
from seastar_sdr.products.chlorophyll import chlorophyll
from seastar_sdr.products.composites import Picture, composites
from seastar_sdr.products.projection import MapGrid, build_grid
from seastar_sdr.products.report import Report


@dataclass
class Workbench:
    folder: Path
    store: FrameStore
    timeline: Timeline | None
    swath: Swath | None
    report: Report
    begun: list[Path] = field(default_factory=list)
    """Files of the product in hand."""

    def new_file(self, name: str) -> Path:
        self.begun.append(self.folder / name)
        return self.begun[-1]

    @cached_property
    def composites(self) -> dict[str, Picture]:
        return composites(self.swath) if self.swath else {}

    @cached_property
    def grid(self) -> MapGrid | None:
        swath = self.swath
        return build_grid(swath.geometry, swath.timeline) if swath and swath.geometry else None

    @cached_property
    def chlorophyll(self) -> Grid | None:
        swath = self.swath
        if swath and swath.geometry and swath.calibration and not swath.scrambled.all():
            return chlorophyll(swath)
        return None

    def caption(self, subject: str) -> str:
        report = self.report
        start = str(report["start_time"]).replace("T", " ").partition(".")[0]
        repaired = " (repaired counts)" if report.get("repair", {}).get("words_changed") else ""
        return f"{report['spacecraft'] or report['title']}, {start} UTC: {subject}{repaired}"
