"""The NOAA HRPT decoder: one AVHRR scan line to a minor frame, and the TIP frames that ride along.

TIP is the TIROS Information Processor, which gathers the data of the slow instruments.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from framing import tip
from framing.frame import Frame
from framing.storage.store import FrameStore
from seastar_sdr.decoder import hrpt
from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.geolocation.level_flight import Scanner, locate_by_elements
from seastar_sdr.decoder.holes import Holes
from seastar_sdr.decoder.instruments import avhrr
from seastar_sdr.decoder.instruments.avhrr_earth_view import PIXEL_S, rough_line
from seastar_sdr.decoder.model import (
    Column,
    Counts,
    Details,
    Export,
    LineReader,
    RoughLine,
    Summary,
    Swath,
    Variable,
)
from seastar_sdr.decoder.noaa import time_code as noaa_time
from seastar_sdr.decoder.noaa.dsb import describe_tip
from seastar_sdr.decoder.quality.hrpt_screening import Screened, screen_frames
from seastar_sdr.decoder.quality.judging import Evidence, judge_lines
from seastar_sdr.decoder.timing.timeline import build_timeline, join_words, to_datetime
from seastar_sdr.decoder.voting import vote_by_noise

# Word offsets from 0.
RAMP = slice(12, 17)
THERMOMETER = slice(17, 20)
PATCH_TEMPERATURE = 20
BLACKBODY = slice(22, 52)
SPACE = slice(52, 102)
TIP = slice(103, 623)
EARTH = slice(750, 10_990)

LINE_PERIOD_S = 1 / 6
_HALF_SWEEP_DEG = 55.37
SCANNER = Scanner(avhrr.PIXELS, 2 * _HALF_SWEEP_DEG, avhrr.PIXELS * PIXEL_S)
# By the address in the ID word.
SPACECRAFT = {5: "NOAA-14", 7: "NOAA-15", 3: "NOAA-16", 11: "NOAA-17", 13: "NOAA-18", 15: "NOAA-19"}
BANDS = avhrr.BANDS

# Bit 8 of the ID word, counting from the highest, is set after the scan had to be resynchronised.
_RESYNC_BIT = 0b100
# Its last bit is set while channel 3A is sent, and clear for 3B.
_CHANNEL_3A_BIT = 0b1
# Each view of space or of the blackbody has this many samples of each channel.
_VIEW_SAMPLES = 10
# The day is voted over the first 15 lines.
_DAY_VOTE_REACH = 7
# The TIP words are judged blank on the first few lines, if there is a whole major frame.
_LEAST_LINES_FOR_BLANK_TIP, _LINES_TO_SEE_TIP = 3, 6


def claims(store: FrameStore) -> bool:
    """MetOp's pixels are passed around in this layout too, under any address."""
    lines = hrpt.sample_lines(store)
    if hrpt.interleaves(lines, hrpt.AVHRR_BANDS, rather_than=hrpt.SEAWIFS_BANDS):
        return True
    if hrpt.voted_address(lines) not in SPACECRAFT:
        return False
    return not hrpt.interleaves(lines, hrpt.SEAWIFS_BANDS, rather_than=hrpt.AVHRR_BANDS)


def new_line_reader() -> LineReader:
    def read(frame: Frame) -> RoughLine | None:
        if hrpt.likelier_band_count(frame) != len(BANDS):
            return None
        return rough_line(frame.words[EARTH])

    return read


def summarise(store: FrameStore, context: DecoderContext) -> Summary:
    screened = screen_frames(store)
    lines = screened.lines
    header = lines.columns(slice(SPACE.stop))
    id_words = header[:, hrpt.ID_WORD]
    error_rates = lines.error_rates()
    spacecraft = _spacecraft(lines)

    codes = join_words(header[:, hrpt.TIME_WORDS], hrpt.WORD_BITS)
    day = noaa_time.first_day_of_year(codes, _DAY_VOTE_REACH)
    year = noaa_time.find_year(context, day, spacecraft)
    code = noaa_time.time_code(year, day, 1000 * LINE_PERIOD_S)
    timeline = build_timeline(codes, lines.arrivals_s, error_rates, code)
    timeline = timeline.shifted(context.time_offset_s).with_date(year is not None)

    is_3a = (vote_by_noise(id_words, error_rates, clean_reach=1) & _CHANNEL_3A_BIT).astype(np.int8)
    if spacecraft == "NOAA-14":
        # It had no channel 3A.
        is_3a[:] = 0
    lines_3a = int(is_3a.sum())
    minor = hrpt.minor_frames(id_words, timeline.scan_index)
    tip_frames = _embedded_tip(lines, minor)
    details: Details = {
        "channel_3": {"3a": lines_3a, "3b": len(lines) - lines_3a},
        "tip": describe_tip(tip_frames, tip.parity_passes(tip_frames)),
        "minor_frames": minor.tolist(),
    }

    summary = Summary(spacecraft, timeline, details, unsent_date_part="year")
    if timeline.is_known:
        details["day_of_year"] = day
        if year is None:
            summary.warnings.append(noaa_time.NO_YEAR)
    summary.read_counts = partial(hrpt.interleaved_counts, lines, EARTH, len(BANDS))
    summary.decode = partial(_decode, screened, header.astype(np.uint16), is_3a, context)
    summary.exporters = {"satpy": _export_for_satpy, "tip": _export_tip}
    hrpt.record_lines(summary, lines)
    return summary


def _spacecraft(lines: FrameStore) -> str | None:
    # Only a NOAA satellite fills the words of its other instruments.
    if len(lines) >= _LEAST_LINES_FOR_BLANK_TIP:
        tip_words = lines.read(0, _LINES_TO_SEE_TIP)[:, TIP]
        if np.ptp(tip_words) == 0:
            return None
    address = hrpt.voted_address(lines)
    return None if address is None else SPACECRAFT.get(address)


def _embedded_tip(lines: FrameStore, minor: NDArray[np.int64]) -> NDArray[np.uint8]:
    """Each first minor frame holds five TIP frames, a byte in the top eight bits of each word."""
    tip_bytes = (lines.columns(TIP)[minor == 1] >> 2).astype(np.uint8)
    return tip_bytes.reshape(-1, tip.LAYOUT.frame_words)


def _export_tip(summary: Summary, lines: FrameStore) -> Export:
    frames = _embedded_tip(lines, np.array(summary.details["minor_frames"]))
    return Export(tip.LAYOUT.file_name, [frames.tobytes()])


def _export_for_satpy(summary: Summary, lines: FrameStore) -> Export | None:
    """Its avhrr_l0_hrpt reader takes the year and the spacecraft from the file's name."""
    timeline = summary.timeline
    if summary.spacecraft is None or timeline is None or not timeline.dated:
        return None
    start = to_datetime(timeline.time_s[0])
    name = f"{start:%Y%m%d%H%M%S}_{summary.spacecraft.replace('-', '_')}.hmf"
    return Export(name, (frames.astype(">u2").tobytes() for _, frames in lines.batches()))


def _decode(
    screened: Screened,
    header: Counts,
    is_3a: NDArray[np.int8],
    context: DecoderContext,
    summary: Summary,
) -> Swath:
    assert summary.timeline is not None
    scan_index = summary.timeline.scan_index
    counts = summary.all_counts()
    error_rates = screened.lines.error_rates()
    space = header[:, SPACE].reshape(len(header), _VIEW_SAMPLES, -1)
    blackbody = header[:, BLACKBODY].reshape(len(header), _VIEW_SAMPLES, -1)
    references = avhrr.AvhrrReferences(
        space, blackbody, header[:, THERMOMETER], header[:, RAMP], is_3a
    )

    id_words = vote_by_noise(header[:, hrpt.ID_WORD], error_rates, clean_reach=0)
    evidence = Evidence(
        scan_index,
        Holes(counts.shape),
        is_broken=screened.broken(scan_index),
        has_stray_references=avhrr.space_view_strays(references, error_rates),
        fills_one_frame=True,
        reports_a_fault=(id_words & _RESYNC_BIT) > 0,
        confidence=hrpt.interleaved_confidence(screened.lines, EARTH, len(BANDS)),
    )
    verdict = judge_lines(counts, evidence)
    swath = avhrr.avhrr_swath(summary, counts, error_rates, references, verdict.is_sound)
    swath.confidence = evidence.confidence
    verdict.apply_to(swath, summary)
    swath.viewing = locate_by_elements(summary, context, SCANNER, "--year")

    minor = np.array(summary.details["minor_frames"], np.int8)
    swath.variables["minor_frame"] = Variable(("line",), minor, "minor frame number")
    swath.telemetry.insert(0, Column("minor_frame", minor))
    swath.telemetry.append(Column("patch_temperature", header[:, PATCH_TEMPERATURE], "counts"))
    return swath
