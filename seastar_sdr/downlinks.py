"""The table of downlinks. Whatever differs between downlinks is on a row, or in its decoder.

A new downlink takes three things:

- a deframer module, which meets `chain.framings.FramingCode`, unless it shares another's frames;
- a decoder module, which meets `decoder.model.Decoder`;
- a row in `DOWNLINKS`, which names the two.

A row names its modules in text, and they are imported on first use. So `--help` can list the
downlinks without loading numpy or numba.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, cast

from demod.psk.keying import Keying
from seastar_sdr.chain.framings import Framing, FramingCode
from seastar_sdr.errors import OptionError

if TYPE_CHECKING:
    from demod.results import CarrierWindow, Demodulator
    from framing.frame import Frame, Soft
    from framing.storage.store import Layout
    from seastar_sdr.decoder.model import Decoder
    from seastar_sdr.tracking.satellites import Satellite

# A radio this near to a downlink's frequency is taken to be tuned to it. The nearest two L-band
# downlinks are 1.2 MHz apart.
_TUNED_WITHIN_HZ = 200e3


@dataclass(frozen=True)
class Downlink:
    name: str
    """As given to --downlink, and written in report.json."""
    title: str
    frequency_hz: float
    """Where a radio is tuned if no satellite or frequency is given."""
    framing: Framing
    """The modulation, the bit rate and the deframer. Several downlinks may share one."""
    decoder_module: str
    radio_rate_hz: float | None = None
    """The sample rate to ask of a radio, if the radio's usual one does not suit."""
    spare_frequencies_hz: tuple[float, ...] = ()
    """Others that it is sometimes sent on."""

    @property
    def bit_rate_hz(self) -> float:
        return self.framing.bit_rate_hz

    def layout(self) -> "Layout":
        """How its frames are stored."""
        return self.framing.code().LAYOUT

    def could_have_sent(self, layout: "Layout") -> bool:
        """Whether frames that are stored in this way can be this downlink's."""
        return layout == self.layout()

    def is_listed_for(self, satellite: "Satellite") -> bool:
        """Whether the table of satellites lists this downlink, and its frequency, for it."""
        return self.name in satellite.frequencies_hz

    def frame_from(self, llr: "Soft") -> "Frame":
        """The frame that one frame's worth of soft bits stands for."""
        return self.framing.code().frame_from(llr)

    def decoder(self) -> "Decoder":
        return cast("Decoder", import_module(self.decoder_module))


def _deframer_in(module: str) -> Callable[[], FramingCode]:
    return lambda: cast(FramingCode, import_module(module))


def _residual_carrier_pm(
    sample_rate_hz: float, bit_rates_hz: Sequence[float], window: "CarrierWindow"
) -> "Demodulator":
    """For Manchester (Bi-Phase-L) data that phase-modulates a carrier."""
    from demod.pm.demodulator import PmDemodulator

    return PmDemodulator(sample_rate_hz=sample_rate_hz, bit_rates_hz=bit_rates_hz, window=window)


def _suppressed_carrier(
    keyings: Sequence[Keying],
    sample_rate_hz: float,
    bit_rates_hz: Sequence[float],
    window: "CarrierWindow",
) -> "Demodulator":
    from demod.psk.demodulator import PskDemodulator

    return PskDemodulator(sample_rate_hz, bit_rates_hz, window, keyings)


# 3.5 Mbit/s, through a convolutional code of rate 3/4, at two coded bits to a symbol.
_AHRPT_KEYINGS = (Keying(7e6 / 3),)
LRPT_KEYINGS = {
    "72k": Keying(72e3, is_offset=True),
    "80k": Keying(80e3, is_offset=True, is_interleaved=True),
    "n2": Keying(72e3),
}
"""By the names that the simulator takes."""

# Manchester data has two half-bits to a bit, so each least rate is a little over twice the bit rate.
HRPT = Framing(
    title="HRPT",
    bit_rate_hz=665_400,
    min_sample_rate_hz=1.43e6,
    modulation=_residual_carrier_pm,
    code=_deframer_in("framing.hrpt"),
)
CADU = Framing(
    title="HRPT",
    bit_rate_hz=665_400,
    min_sample_rate_hz=1.43e6,
    modulation=_residual_carrier_pm,
    code=_deframer_in("framing.cadu"),
)
HDLC = Framing(
    title="contingency mode",
    bit_rate_hz=57_690,
    min_sample_rate_hz=124e3,
    modulation=_residual_carrier_pm,
    code=_deframer_in("framing.hdlc"),
)
TIP = Framing(
    title="DSB",
    bit_rate_hz=8_320,
    min_sample_rate_hz=18e3,
    modulation=_residual_carrier_pm,
    code=_deframer_in("framing.tip"),
    is_vhf=True,
)
AHRPT = Framing(
    title="AHRPT",
    bit_rate_hz=3.5e6,
    min_sample_rate_hz=2.39e6,
    modulation=partial(_suppressed_carrier, _AHRPT_KEYINGS),
    code=_deframer_in("framing.ccsds.ahrpt"),
    keyings=_AHRPT_KEYINGS,
    # Error correction gives all or nothing.
    marks_db=(3.3, 3.3),
)
LRPT = Framing(
    title="LRPT",
    bit_rate_hz=72e3,
    min_sample_rate_hz=144e3,
    modulation=partial(_suppressed_carrier, tuple(LRPT_KEYINGS.values())),
    code=_deframer_in("framing.ccsds.lrpt"),
    keyings=tuple(LRPT_KEYINGS.values()),
    marks_db=(1.9, 1.9),
    is_vhf=True,
)

# The order matters twice. With no downlink named, a radio is tuned to the first. Among downlinks
# that share a layout, the last is asked first whether frames are its own, and gets unclaimed ones.
_ROWS = (
    Downlink(
        name="seastar",
        title="SeaStar HRPT",
        frequency_hz=1702.5e6,
        framing=HRPT,
        decoder_module="seastar_sdr.decoder.seastar.downlink",
    ),
    Downlink(
        name="meteor",
        title="Meteor-M HRPT",
        frequency_hz=1700e6,
        framing=CADU,
        decoder_module="seastar_sdr.decoder.meteor.downlink",
    ),
    Downlink(
        name="noaa",
        title="NOAA HRPT",
        frequency_hz=1698e6,
        framing=HRPT,
        decoder_module="seastar_sdr.decoder.noaa.downlink",
    ),
    Downlink(
        name="contingency",
        title="SeaStar contingency mode",
        frequency_hz=1702.5e6,
        framing=HDLC,
        decoder_module="seastar_sdr.decoder.seastar.contingency",
    ),
    Downlink(
        name="dsb",
        title="NOAA DSB",
        frequency_hz=137.35e6,
        framing=TIP,
        decoder_module="seastar_sdr.decoder.noaa.dsb",
    ),
    Downlink(
        name="metop",
        title="MetOp AHRPT",
        frequency_hz=1701.3e6,
        framing=AHRPT,
        decoder_module="seastar_sdr.decoder.metop.downlink",
        # The signal is wider than an RTL-SDR's band. This is the most at which one loses no samples.
        radio_rate_hz=2.56e6,
    ),
    Downlink(
        name="lrpt",
        title="Meteor-M LRPT",
        frequency_hz=137.9e6,
        framing=LRPT,
        decoder_module="seastar_sdr.decoder.meteor.lrpt",
        # An RTL-SDR's rates below 0.9 MS/s let in strong aliases, and higher ones only cost time.
        radio_rate_hz=1.024e6,
        spare_frequencies_hz=(137.1e6,),
    ),
)
DOWNLINKS = {row.name: row for row in _ROWS}


def candidates(name: str | None) -> list[Downlink]:
    """The named downlink, or all of them."""
    if name is None:
        return list(DOWNLINKS.values())
    if name not in DOWNLINKS:
        raise OptionError(f"There is no downlink {name!r}. Use one of: {', '.join(DOWNLINKS)}.")
    return [DOWNLINKS[name]]


def framings_of(downlinks: Sequence[Downlink]) -> list[Framing]:
    """Each framing that these downlinks use, once."""
    return list(dict.fromkeys(row.framing for row in downlinks))


def frame_file_names() -> list[str]:
    """Every name that a pass's frame file can have, such as frames.raw16."""
    layouts = list(dict.fromkeys(row.layout() for row in DOWNLINKS.values()))
    return [layout.file_name_after(layouts[:n]) for n, layout in enumerate(layouts)]


def radio_rate_hz(name: str | None, centre_hz: float) -> float | None:
    """The rate that the named downlink asks of a radio; with no name, the one that is tuned to."""
    for row in candidates(name):
        frequencies_hz = (row.frequency_hz, *row.spare_frequencies_hz)
        is_tuned_to = any(abs(centre_hz - each) < _TUNED_WITHIN_HZ for each in frequencies_hz)
        if row.radio_rate_hz and (name or is_tuned_to):
            return row.radio_rate_hz
    return None
