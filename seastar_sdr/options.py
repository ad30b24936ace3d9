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
    """The products that --products names: a comma-separated list, `all` or `none`."""
    names = [name.strip().lower() for name in text.split(",") if name.strip()]
    if names == ["all"]:
        return PRODUCTS
    if names == ["none"]:
        return ()
    unknown = [name for name in names if name not in PRODUCTS]
    if unknown:
        raise OptionError(
            f"There is no product {unknown[0]!r}. Use all, none, or some of: {', '.join(PRODUCTS)}."
        )
    return tuple(name for name in PRODUCTS if name in names)


@dataclass(frozen=True)
class Options:
    """Most fields are a command-line flag. None means that the value is to be worked out."""

    # The samples.
    rate_hz: float | None = None
    sample_format: str | None = None
    centre_hz: float | None = None
    start_s: float = 0.0
    duration_s: float | None = None

    # The radio.
    usual_rate_hz: float | None = None
    """The rate that the downlink asks for if `rate_hz` is not given. The pipeline sets it."""
    gain_db: float | Literal["auto"] | None = None
    ppm: float = 0.0
    bias_tee: bool = False
    antenna: str | None = None
    record: Path | None = None
    realtime: bool = False

    # What to receive, and from where.
    combine: bool = False
    downlink: str | None = None
    satellite: str | None = None
    site: "Site | None" = None
    rotator: "RotatorSettings | None" = None
    planned: "PredictedPass | None" = None
    """The pass that a station is waiting for."""

    # Time and place.
    tle: Path | None = None
    date: datetime | None = None
    year: int | None = None
    time_offset_s: float | None = None
    coastline_fit: bool = True

    # What to write.
    output: Path | None = None
    overwrite: bool = False
    repair: bool = True
    products: tuple[Product, ...] = PRODUCTS
