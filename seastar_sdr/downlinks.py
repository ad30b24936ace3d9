"""The table of downlinks. Code is named rather than imported, so that `--help` stays instant."""

from dataclasses import dataclass

from seastar_sdr.errors import OptionError


@dataclass(frozen=True)
class Framing:
    """`module` offers `new_deframer()` and `LAYOUT`."""

    module: str
    bit_rate_hz: float


@dataclass(frozen=True)
class Downlink:
    """`decoder` names a module that follows `seastar_sdr.decoder.model.Decoder`."""

    name: str
    title: str
    frequency_hz: float
    framing: Framing
    decoder: str


HRPT = Framing("framing.hrpt", 665_400)
CADU = Framing("framing.cadu", 665_400)
HDLC = Framing("framing.hdlc", 57_690)
TIP = Framing("framing.tip", 8_320)

DOWNLINKS = {
    row.name: row
    for row in (
        Downlink("seastar", "SeaStar HRPT", 1702.5e6, HRPT, "seastar_sdr.decoder.seastar.downlink"),
        Downlink("meteor", "Meteor-M HRPT", 1700e6, CADU, "seastar_sdr.decoder.meteor.downlink"),
        Downlink("noaa", "NOAA HRPT", 1698e6, HRPT, "seastar_sdr.decoder.noaa"),
        Downlink(
            "contingency",
            "SeaStar contingency mode",
            1702.5e6,
            HDLC,
            "seastar_sdr.decoder.contingency",
        ),
        Downlink("dsb", "NOAA DSB", 137.35e6, TIP, "seastar_sdr.decoder.dsb"),
    )
}


def candidates(name: str | None) -> list[Downlink]:
    """The named downlink, or all of them."""
    if name is None:
        return list(DOWNLINKS.values())
    if name not in DOWNLINKS:
        raise OptionError(f"There is no downlink {name!r}. Use one of: {', '.join(DOWNLINKS)}.")
    return [DOWNLINKS[name]]
