"""What a user can say about a reception."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from seastar_sdr.errors import OptionError

if TYPE_CHECKING:
    from seastar_sdr.tracking.passes import PredictedPass
    from seastar_sdr.tracking.rotator import RotatorSettings
    from seastar_sdr.tracking.site import Site

# The report is last, because it shows the others.
Product = Literal[
    "map", "pictures", "geotiff", "chlorophyll", "swath", "level0", "satpy", "tip",
    "sounder", "telemetry", "report"
]  # fmt: skip
PRODUCTS: tuple[Product, ...] = get_args(Product)


def parse_products(text: str) -> tuple[Product, ...]:
    """A comma-separated list, `all` or `none`."""
    names = [name.strip().lower() for name in text.split(",") if name.strip()]
    if names in (["all"], ["none"]):
        return PRODUCTS if names == ["all"] else ()
    if unknown := [name for name in names if name not in PRODUCTS]:
        raise OptionError(
            f"There is no product {unknown[0]!r}. Use all, none, or some of: {', '.join(PRODUCTS)}."
        )
    return tuple(name for name in PRODUCTS if name in names)


@dataclass(frozen=True)
class Options:
    rate_hz: float | None = None
    sample_format: str | None = None
    centre_hz: float | None = None
    start_s: float = 0.0
    duration_s: float | None = None
    gain_db: float | Literal["auto"] | None = None
    ppm: float = 0.0
    bias_tee: bool = False
    antenna: str | None = None
    record: Path | None = None
    realtime: bool = False
    combine: bool = False
    downlink: str | None = None
    satellite: str | None = None
    site: "Site | None" = None
    rotator: "RotatorSettings | None" = None
    planned: "PredictedPass | None" = None
    """The pass that a station is waiting for."""
    tle: Path | None = None
    date: datetime | None = None
    year: int | None = None
    time_offset_s: float | None = None
    coastline_fit: bool = True
    output: Path | None = None
    overwrite: bool = False
    repair: bool = True
    products: tuple[Product, ...] = PRODUCTS
