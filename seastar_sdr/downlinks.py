"""The table of downlinks. Their code is imported when first used, so `--help` stays instant."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from seastar_sdr.chain.framings import Framing, FramingCode
from seastar_sdr.errors import OptionError

if TYPE_CHECKING:
    from demod.results import CarrierWindow, Demodulator
    from framing.frame import Frame, Soft
    from framing.storage.store import Layout
    from seastar_sdr.decoder.model import Decoder


@dataclass(frozen=True)
class Downlink:
    name: str
    title: str
    frequency_hz: float
    framing: Framing

    @property
    def bit_rate_hz(self) -> float:
        return self.framing.bit_rate_hz

    def layout(self) -> "Layout":
        return self.framing.code().LAYOUT

    def frame_from(self, llr: "Soft") -> "Frame":
        return self.framing.code().frame_from(llr)

    def decoder(self) -> "Decoder":
        from seastar_sdr.decoder.meteor import downlink as meteor
        from seastar_sdr.decoder.metop import downlink as metop
        from seastar_sdr.decoder.noaa import downlink as noaa
        from seastar_sdr.decoder.noaa import dsb
        from seastar_sdr.decoder.seastar import contingency
        from seastar_sdr.decoder.seastar import downlink as seastar

        decoders: dict[str, Decoder] = {
            "seastar": seastar,
            "meteor": meteor,
            "metop": metop,
            "noaa": noaa,
            "contingency": contingency,
            "dsb": dsb,
        }
        return decoders[self.name]


def _code(name: str) -> Callable[[], FramingCode]:
    def load() -> FramingCode:
        from framing import cadu, hdlc, hrpt, tip
        from framing.ccsds import ahrpt

        codes: dict[str, FramingCode] = {
            "hrpt": hrpt,
            "cadu": cadu,
            "hdlc": hdlc,
            "tip": tip,
            "ahrpt": ahrpt,
        }
        return codes[name]

    return load


def _bi_phase(
    sample_rate_hz: float, bit_rates_hz: Sequence[float], window: "CarrierWindow"
) -> "Demodulator":
    from demod.pm.demodulator import PmDemodulator

    return PmDemodulator(sample_rate_hz=sample_rate_hz, bit_rates_hz=bit_rates_hz, window=window)


def _qpsk(
    sample_rate_hz: float, bit_rates_hz: Sequence[float], window: "CarrierWindow"
) -> "Demodulator":
    from demod.psk.demodulator import QpskDemodulator

    return QpskDemodulator(sample_rate_hz, bit_rates_hz, window, _AHRPT_SYMBOL_RATE_HZ)


_AHRPT_SYMBOL_RATE_HZ = 7e6 / 3
AHRPT = Framing("AHRPT", 3.5e6, 2.39e6, _qpsk, _code("ahrpt"), _AHRPT_SYMBOL_RATE_HZ)
HRPT = Framing("HRPT", 665_400, 1.43e6, _bi_phase, _code("hrpt"))
CADU = Framing("HRPT", 665_400, 1.43e6, _bi_phase, _code("cadu"))
HDLC = Framing("contingency mode", 57_690, 124e3, _bi_phase, _code("hdlc"))
TIP = Framing("DSB", 8_320, 18e3, _bi_phase, _code("tip"))

DOWNLINKS = {
    row.name: row
    for row in (
        Downlink("seastar", "SeaStar HRPT", 1702.5e6, HRPT),
        Downlink("meteor", "Meteor-M HRPT", 1700e6, CADU),
        Downlink("noaa", "NOAA HRPT", 1698e6, HRPT),
        Downlink("contingency", "SeaStar contingency mode", 1702.5e6, HDLC),
        Downlink("dsb", "NOAA DSB", 137.35e6, TIP),
        Downlink("metop", "MetOp AHRPT", 1701.3e6, AHRPT),
    )
}


def candidates(name: str | None) -> list[Downlink]:
    """The named downlink, or all of them."""
    if name is None:
        return list(DOWNLINKS.values())
    if name not in DOWNLINKS:
        raise OptionError(f"There is no downlink {name!r}. Use one of: {', '.join(DOWNLINKS)}.")
    return [DOWNLINKS[name]]


def framings_of(downlinks: Sequence[Downlink]) -> list[Framing]:
    return list(dict.fromkeys(row.framing for row in downlinks))
