"""A decoded pass, and the intermediate results that several products share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.passes import ReceivedPass
from seastar_sdr.options import Product
from seastar_sdr.products.maps.projection import MapGrid, build_grid
from seastar_sdr.products.ocean_colour.chlorophyll import chlorophyll
from seastar_sdr.products.pictures.composites import Composite, Painter, Picture
from seastar_sdr.products.report import Report
from seastar_sdr.runtime.allocator import release_freed_blocks
from seastar_sdr.tracking.site import Site


@dataclass
class ProductContext:
    folder: Path
    satellite_pass: ReceivedPass
    site: Site | None
    report: Report
    progress: Callable[[str], None] = lambda _: None
    begun: list[Path] = field(default_factory=list)
    """Drafts of the product in hand."""
    drafts: Path = field(init=False)
    """Where they are written, until the product is complete."""

    def __post_init__(self) -> None:
        self.store = self.satellite_pass.store
        self.timeline = self.satellite_pass.summary.timeline
        self.swath = self.satellite_pass.swath
        self.sounding = self.satellite_pass.sounding
        self._best: Picture | None = None

    def new_file(self, name: str) -> Path:
        """Where to write the file that will have this name in the pass's folder."""
        self.begun.append(self.drafts / name)
        return self.begun[-1]

    @cached_property
    def _painter(self) -> Painter:
        assert self.swath is not None
        return Painter(self.swath)

    @property
    def composites(self) -> list[Composite]:
        """The best first."""
        return self._painter.composites if self.swath else []

    def paint(self, composite: Composite) -> Picture:
        """Only the best is kept, since only that is wanted again."""
        if composite is not self.composites[0]:
            return self._painter.paint(composite)
        if self._best is None:
            self._best = self._painter.paint(composite)
        return self._best

    @cached_property
    def grid(self) -> MapGrid | None:
        swath = self.swath
        return build_grid(swath.viewing, swath.timeline) if swath and swath.viewing else None

    @cached_property
    def chlorophyll(self) -> Grid | None:
        swath = self.swath
        if swath is None or not swath.has_ocean_colour_bands:
            return None
        if swath.viewing is None or swath.scrambled.all():
            return None
        return chlorophyll(swath)

    def keep_only_for(self, remaining: Sequence[Product]) -> None:
        """Free the large intermediate results that none of these products needs."""
        if self.swath and "swath" not in remaining:
            self.swath.uncertainty = None
        if "map" not in remaining and "geotiff" not in remaining:
            self._best = None
            if "chlorophyll" not in remaining:
                # This is how a cached property is forgotten.
                vars(self).pop("grid", None)
        release_freed_blocks()

    def caption(self, subject: str) -> str:
        report = self.report
        start = str(report["start_time"]).replace("T", " ").partition(".")[0]
        caption = f"{report['spacecraft'] or report['title']}, {start} UTC: {subject}"
        if report.get("repair", {}).get("words_changed"):
            caption += " (repaired counts)"
        return caption
