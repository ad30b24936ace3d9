"""NOAA HRPT: the AVHRR's five channels, and the TIP frames that ride along."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from framing import tip
from framing.storage.store import FrameStore
from seastar_sdr.decoder import hrpt
from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.geolocation.level_flight import Scanner, locate_by_elements
from seastar_sdr.decoder.holes import Holes
from seastar_sdr.decoder.instruments import avhrr
from seastar_sdr.decoder.model import Column, Counts, Details, Summary, Swath, Variable
from seastar_sdr.decoder.noaa import time_code as noaa_time
from seastar_sdr.decoder.noaa.dsb import describe_tip
from seastar_sdr.decoder.quality.hrpt_screening import Screened, screen_frames
from seastar_sdr.decoder.quality.judging import Evidence, judge_lines
from seastar_sdr.decoder.timing.timeline import build_timeline, join_words
from seastar_sdr.decoder.voting import vote_bits, vote_by_noise

# Word offsets from 0.
RAMP = slice(12, 17)
THERMOMETER = slice(17, 20)
PATCH_TEMPERATURE = 20
BLACKBODY = slice(22, 52)
SPACE = slice(52, 102)
TIP = slice(103, 623)
EARTH = slice(750, 10_990)

LINE_PERIOD_S = 1 / 6
SCANNER = Scanner(avhrr.PIXELS, 2 * 55.37, avhrr.PIXELS * 25e-6)
SPACECRAFT = {5: "NOAA-14", 7: "NOAA-15", 3: "NOAA-16", 11: "NOAA-17", 13: "NOAA-18", 15: "NOAA-19"}
BANDS = avhrr.BANDS


# Bit 8 of the ID word, counting from the highest, is set after the scan had to be resynchronised.
_RESYNC_BIT = 0b100


def claims(store: FrameStore) -> bool:
    """MetOp's pixels are passed around in this layout too, under any address."""
    lines = hrpt.sample_lines(store)
    if hrpt.sent_in_turn(lines, len(BANDS), 8):
        return True
    return hrpt.voted_address(lines) in SPACECRAFT and not hrpt.sent_in_turn(lines, 8, len(BANDS))


def embedded_tip(store: FrameStore, minor: NDArray[np.int64]) -> NDArray[np.uint8]:
    """Five frames in each first minor frame, a byte to a word."""
    return (
        (store.columns(TIP)[minor == 1] >> 2).astype(np.uint8).reshape(-1, tip.LAYOUT.frame_words)
    )


def summarise(store: FrameStore, context: Context) -> Summary:
    screened = screen_frames(store)
    lines = screened.lines
    header, error_rates = lines.columns(slice(SPACE.stop)), lines.error_rates()
    codes = join_words(header[:, hrpt.TIME_WORDS], 10)
    day = noaa_time.day_of_year(int(vote_bits(codes[:15], 7, 0x1FF << 31)[0]))
    spacecraft = SPACECRAFT.get(hrpt.voted_address(lines) or 0)
    # Only a NOAA satellite fills the words of its other instruments.
    if len(lines) > 2 and np.ptp(lines.read(0, 6)[:, TIP]) == 0:
        spacecraft = None
    year = noaa_time.find_year(context, day, spacecraft)
    code = noaa_time.time_code(year, day, 1000 * LINE_PERIOD_S)
    timeline = build_timeline(codes, lines.arrivals_s, error_rates, code)
    minor = hrpt.minor_frames(header[:, hrpt.ID_WORD], timeline.scan_index)
    # NOAA-14 had no channel 3A.
    has_3a = spacecraft != "NOAA-14"
    is_3a = (vote_by_noise(header[:, hrpt.ID_WORD], error_rates, clean_reach=1) & has_3a).astype(
        np.int8
    )
    lines_3a = int(is_3a.sum())
    tip_frames = embedded_tip(lines, minor)
    details: Details = {
        "channel_3": {"3a": lines_3a, "3b": len(lines) - lines_3a},
        "tip": describe_tip(tip_frames, tip.parity_passes(tip_frames)),
        "minor_frames": minor.tolist(),
    }
    timeline = timeline.shifted(context.time_offset_s).with_date(year is not None)
    summary = Summary(spacecraft, timeline, details)
    if timeline.is_known:
        details["day_of_year"] = day
        if year is None:
            summary.warnings.append(noaa_time.NO_YEAR)
    summary.read_counts = partial(hrpt.interleaved_counts, lines, EARTH, len(BANDS))
    summary.decode = partial(_decode, screened, header.astype(np.uint16), is_3a, context)
    return hrpt.mark_lines(summary, lines)


def _decode(
    screened: Screened, header: Counts, is_3a: NDArray[np.int8], context: Context, summary: Summary
) -> Swath:
    assert summary.timeline is not None
    minor = np.array(summary.details["minor_frames"], np.int8)
    space, blackbody = (
        header[:, words].reshape(len(header), 10, -1) for words in (SPACE, BLACKBODY)
    )
    references = avhrr.References(space, blackbody, header[:, THERMOMETER], header[:, RAMP], is_3a)
    counts, error_rates = summary.all_counts(), screened.lines.error_rates()
    id_words = vote_by_noise(header[:, hrpt.ID_WORD], error_rates, clean_reach=0)
    evidence = Evidence(
        summary.timeline.scan_index,
        Holes(counts.shape),
        is_broken=screened.broken(summary.timeline.scan_index),
        has_stray_references=avhrr.space_view_strays(references, error_rates),
        fills_one_frame=True,
        reports_a_fault=id_words & _RESYNC_BIT > 0,
        confidence=hrpt.interleaved_confidence(screened.lines, EARTH, len(BANDS)),
    )
    verdict = judge_lines(counts, evidence)
    swath = avhrr.avhrr_swath(summary, counts, error_rates, references, verdict.is_sound)
    swath.confidence = evidence.confidence
    verdict.apply_to(swath, summary)
    swath.viewing = locate_by_elements(summary, context, SCANNER, "--year")
    swath.variables["minor_frame"] = Variable(("line",), minor, "minor frame number")
    swath.telemetry.insert(0, Column("minor_frame", minor))
    swath.telemetry.append(Column("patch_temperature", header[:, PATCH_TEMPERATURE], "counts"))
    return swath
