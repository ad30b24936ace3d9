"""Each parser that we wrote, as a function of bytes, with sound inputs to start from.

A target may refuse its input with one of the errors in REFUSALS. Any other is a finding.
Targets write into the current folder.
"""

import bz2
import gzip
import io
import json
import lzma
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import soundfile
import zstandard

from framing import cadu, hrpt
from framing.ccsds import ahrpt
from framing.files import level0, pcap
from framing.files.recognition import SYNC_PREFIXES, UnusableFrames, open_frame_file
from framing.frame import pack_ten_bit
from sdr.recordings.containers import open_recording
from sdr.recordings.names import fill_from_name
from sdr.recordings.recording import Recording, RecordingSource
from sdr.recordings.unusable import refuse_if_text, refuse_if_unusable
from sdr.samples import FORMATS
from sdr.source import SourceError
from sdr.unpacking.stored import look_inside
from seastar_sdr.errors import ReceiveError
from seastar_sdr.inputs.folders import dataset_beside, frames_inside
from seastar_sdr.inputs.source_errors import source_errors
from seastar_sdr.station.settings import read_settings
from seastar_sdr.text import quantities
from seastar_sdr.text.text_files import decode_text
from seastar_sdr.tracking.element_files import parse_elements
from tests.sdr import containers as c

REFUSALS = ReceiveError, SourceError, UnusableFrames
_RELEASED = Path(__file__).parent.parent / "promises" / "released"
_RNG = np.random.default_rng(0)
_IQ = _RNG.normal(0, 0.1, 64).astype(np.float32).view(np.complex64)


@dataclass(frozen=True)
class Target:
    parse: Callable[[bytes], object]
    seeds: list[bytes]

    def run(self, data: bytes) -> None:
        with suppress(*REFUSALS):
            self.parse(data)


def _write(path, data):
    # Overwriting makes some file systems wait for the disk.
    path.unlink(missing_ok=True)
    path.write_bytes(data)


def _recording(name, data):
    _write(Path(name), data)
    _write(Path("a.sigmf-data"), bytes(256))
    with source_errors():
        stored = look_inside(Path(name))
        refuse_if_unusable(stored)
        found = open_recording([stored])
        found = replace(
            found, sample_format=found.sample_format or FORMATS["cu8"], rate_hz=found.rate_hz or 1e6
        )
        with closing(RecordingSource(found)) as source:
            for _ in range(4):
                source.read_into(np.empty(4096, np.complex64))


def _hex_text(data):
    _write(Path("a.txt"), data)
    stored = look_inside(Path("a.txt"), syncs=SYNC_PREFIXES)
    stored.head(1 << 16)
    refuse_if_text(stored)


def _frames(name, data):
    if found := open_frame_file(name, partial(io.BytesIO, data), len(data)):
        for layout, frame in islice(found.read(), 1000):
            assert layout.frame_words in (0, frame.words.size)
            assert 0 <= frame.sync_errors <= frame.sync_bits


def _name(data):
    fill_from_name(Recording(data.decode(errors="replace"), ()))


def _elements(data):
    for elements in parse_elements(decode_text(data), "a.tle"):
        assert np.isfinite(elements.state(np.array([1.7e9]))).all()


def _beside_frames(name, data):
    Path(name).mkdir(exist_ok=True)
    _write(Path(name, name), data)
    Path(name, "frames.cadu").touch()
    dataset_beside(Path(name, "frames.cadu"))
    frames_inside(Path(name))


def _station(data):
    _write(Path("station.toml"), data)
    read_settings(Path("station.toml"))


def _quantities(data):
    text = data.decode(errors="replace")
    for parse in quantities.parse_hertz, quantities.parse_seconds:
        with suppress(ValueError):
            assert np.isfinite(parse(text))
    with suppress(ValueError):
        quantities.parse_day(text)


def _flac():
    buffer = io.BytesIO()
    soundfile.write(
        buffer, np.tile(_IQ.view(np.float32).reshape(-1, 2), (9, 1)), 8000, format="FLAC"
    )
    return buffer.getvalue()


def _frame_seeds():
    words = np.zeros((2, hrpt.FRAME_WORDS), np.uint16)
    hrpt.put_syncs(words)
    vcdus = np.zeros((9, 892), np.uint8)
    vcdus[:, :2], vcdus[:, 4] = [0x42, 0xC9], np.arange(9)
    meteor = np.zeros((9, 1024), np.uint8)
    meteor[:, :4] = cadu.MARKER
    tip = np.fromfile(_RELEASED / "dsb" / "frames.tip", np.uint8, 30 * 104)
    forms = words, pack_ten_bit(words), vcdus, ahrpt.CODING.from_vcdus(vcdus), meteor, tip
    return [each.tobytes() for each in forms]


def _listing(address, group_digits, text):
    rows = (_RNG.bytes(16).hex(" ", group_digits // 2) for _ in range(5))
    lines = [f"{address.format(16 * n)} {row}{text}" for n, row in enumerate(rows)]
    return "\n".join([*lines, "*", address.format(256), ""]).encode()


def targets() -> dict[str, Target]:
    frames = _frame_seeds()
    tip_bits = np.unpackbits(np.frombuffer(frames[-1], np.uint8))
    omm = {"EPOCH": "2024-03-09T14:05:06", "NORAD_CAT_ID": 1, "MEAN_MOTION": 14.2}
    omm |= dict.fromkeys(["ECCENTRICITY", "BSTAR", "ARG_OF_PERICENTER"], 1e-4)
    omm |= dict.fromkeys(["INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE"], 98)
    captures = [{"core:sample_start": 9, "core:header_bytes": 4, "core:datetime": "2024-03-09"}] * 2
    packers = gzip.compress, bz2.compress, lzma.compress, zstandard.compress
    wavs = [c.wav(_IQ, before=c.BINARY_AUXI), c.wav(_IQ, rf64=True, after=c.XML_AUXI)]
    return {
        "wav": Target(partial(_recording, "a.wav"), wavs),
        "flac": Target(partial(_recording, "a.flac"), [_flac()]),
        "sigmf": Target(
            partial(_recording, "a.sigmf-meta"),
            [
                c.sigmf_meta(),
                c.sigmf_meta("cu8", captures, dataset="a.sigmf-data", trailing_bytes=2),
            ],
        ),
        "ziq": Target(partial(_recording, "a.ziq"), [c.ziq(_IQ), c.ziq(_IQ, compressed=True)]),
        "sdriq": Target(partial(_recording, "a.sdriq"), [c.sdriq(_IQ), c.sdriq(_IQ, 24)]),
        "archives": Target(
            partial(_recording, "a.bin"),
            [c.sigmf_archive(_IQ, kind)[:3600] for kind in ("", "gz", "xz", "zip")]
            + [pack(wavs[0]) for pack in packers]
            + [c.archive({"a.wav": wavs[0]}, "zip")],
        ),
        "hex": Target(
            _hex_text,
            [
                _listing("{:08x}:", 4, "  ................"),
                _listing("{:07o}", 2, ""),
                b"# A heading\n12:00:01.5 0x284, 0x16f, 0x35c, 0x19d, 0x20f, 0x95\n",
                f"{frames[-1][:60].hex()}\r\n".encode("utf-16"),
            ],
        ),
        "names": Target(
            _name,
            [
                b"gqrx_20240309_140506_1702500000_2400000_fc.raw",
                b"baseband_1702500000Hz_09-05-06_09-03-2024.wav",
                b"09-Mar-2024 090506.000 1702.500MHz 2.4Msps.wav",
                b"20241730942_NOAA_18_hmf.hmf",
            ],
        ),
        "frames": Target(partial(_frames, "a.bin"), frames),
        "bits": Target(
            partial(_frames, "a.soft"),
            [np.packbits(tip_bits[3:]).tobytes(), (tip_bits[:8000] * 80 - 40).tobytes()],
        ),
        "pcap": Target(partial(_frames, "a"), [pcap.HEADER + 2 * pcap.to_record(bytes(9), 1e9)]),
        "level0": Target(partial(_frames, "a"), [level0.header(0, 0, 1, 0, 0) + bytes(21_504)]),
        "elements": Target(
            _elements,
            [
                (_RELEASED / "meteor" / "meteor.tle").read_bytes(),
                json.dumps([omm]).encode(),
                f"{','.join(omm)}\n{','.join(map(str, omm.values()))}\n".encode(),
            ],
        ),
        "dataset": Target(
            partial(_beside_frames, "dataset.json"), [b'{"satellite": "A", "timestamp": 1.7e9}']
        ),
        "report": Target(
            partial(_beside_frames, "report.json"),
            [
                b'{"software":"seastar-sdr","files":["frames.cadu","a"],"other_passes":[{"folder":"b"}]}'
            ],
        ),
        "station": Target(_station, [(_RELEASED / "station.toml").read_bytes()]),
        "quantities": Target(_quantities, [b"2.4 MS/s", b"1:30.5m", b"2024-03-09T14:05:06+02:00"]),
    }
