"""Write a simulated pass to a file."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from framing.frame import words_to_bits
from sdr.recorder import Recorder, format_for
from sdr.samples import FORMATS
from sdr.source import SourceInfo
from seastar_sdr.downlinks import DOWNLINKS
from seastar_sdr.simulator import seastar
from seastar_sdr.simulator.channel import Channel, transmit
from seastar_sdr.source_errors import source_errors


def write_recording(
    path: Path, duration_s: float, channel: Channel, on_progress: Callable[[float], None]
) -> None:
    downlink = DOWNLINKS["seastar"]
    sample_format = format_for(path) or FORMATS["cs16"]
    info = SourceInfo(path.name, channel.rate_hz, sample_format.name, downlink.frequency_hz)
    bits = (
        words_to_bits(words, 10) for words in seastar.frames(round(6 * duration_s), channel.seed)
    )
    with source_errors(), closing(Recorder(path, info, "Simulated")) as recorder:
        for iq in transmit(bits, downlink.framing.bit_rate_hz, channel):
            recorder.write(sample_format.encode(iq))
            on_progress(iq.size / channel.rate_hz)
