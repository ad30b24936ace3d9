"""A decoded pass, and the intermediate results that several products share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.passes import ReceivedPass
from seastar_sdr.options import Product
from seastar_sdr.products.encoding.png import Picture
from seastar_sdr.products.maps.projection import Footprint, footprint_of
from seastar_sdr.products.ocean_colour.chlorophyll import chlorophyll
from seastar_sdr.products.pictures.composites import Composite
from seastar_sdr.products.pictures.lettering import NOTICE_RGB, legend_bar, text_bar
from seastar_sdr.products.pictures.painter import Painter
from seastar_sdr.products.pictures.previews import Preview
from seastar_sdr.products.pictures.raster import Raster
from seastar_sdr.products.pictures.scene import Scene
from seastar_sdr.products.report import Report
from seastar_sdr.runtime.allocator import release_freed_blocks
from seastar_sdr.tracking.site import Site

_PAINTED_GROUND = (
    "Where it is night, the ground is painted from NASA's Blue Marble, and not measured."
)
_NOTICE_FONT_PX = 24
# Enough for a map as large as the report's page shows it.
_PREVIEW_PIXELS = 1.7e6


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
        self.swath = self.satellite_pass.swath
        self.sounding = self.satellite_pass.sounding
        self.keeps_previews = False
        self.previews: dict[str, Preview] = {}
        """By the composite's name, in the order that they were made."""
        self.band_previews: list[Preview] = []
        self._best: Picture | None = None

    def new_file(self, name: str) -> Path:
        """Where to write the file that will have this name in the pass's folder."""
        self.begun.append(self.drafts / name)
        return self.begun[-1]

    @cached_property
    def raster(self) -> Raster:
        assert self.swath is not None
        return Raster(self.swath)

    @cached_property
    def painter(self) -> Painter:
        return Painter(self.raster)

    @property
    def composites(self) -> list[Composite]:
        """The best first."""
        return self.painter.composites if self.swath else []

    def paint(self, composite: Composite) -> Picture:
        """Only the best is kept, since only that is wanted again."""
        if composite is not self.composites[0]:
            return self.painter.paint(composite)
        if self._best is None:
            self._best = self.painter.paint(composite)
        return self._best

    def paint_scene(self, composite: Composite, scene: Scene) -> Picture:
        if composite is self.composites[0] and self._best is not None:
            return self._best[scene.rows]
        return self.painter.paint_scene(composite, scene)

    def _notice(self, composite: Composite) -> str | None:
        return _PAINTED_GROUND if self.painter.shows_painted_ground(composite) else None

    def footers(self, composite: Composite, width_px: int) -> list[Picture]:
        """What goes under a picture of the composite."""
        footers = [legend_bar(composite.scale, width_px)] if composite.scale else []
        if notice := self._notice(composite):
            footers.append(text_bar(notice, width_px, _NOTICE_FONT_PX, NOTICE_RGB))
        return footers

    def new_preview(self, composite: Composite, file_name: str) -> Preview | None:
        """A blank one to fill, if the report's page will want it and has none."""
        if not self.keeps_previews or composite.name in self.previews:
            return None
        shape = self.raster.rows, self.raster.pixels, composite.colours
        preview = Preview.blank(composite.title, file_name, shape, _PREVIEW_PIXELS)
        preview.scale, preview.notice = composite.scale, self._notice(composite)
        self.previews[composite.name] = preview
        return preview

    @cached_property
    def footprint(self) -> Footprint | None:
        return footprint_of(self.raster) if self.swath else None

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
        self.keeps_previews = "report" in remaining
        if self.swath and "swath" not in remaining:
            self.swath.uncertainty = None
        if not {"map", "pictures", "geotiff"} & set(remaining):
            self._best = None
        if not {"swath", "chlorophyll"} & set(remaining):
            # This is how a cached property is forgotten.
            vars(self).pop("chlorophyll", None)
        release_freed_blocks()

    def caption(self, subject: str) -> str:
        report = self.report
        start = str(report["start_time"]).replace("T", " ").partition(".")[0]
        caption = f"{report['spacecraft'] or report['title']}, {start} UTC: {subject}"
        if report.get("repair", {}).get("words_changed"):
            caption += " (repaired counts)"
        return f"Simulated {caption}" if report["simulated"] else caption
