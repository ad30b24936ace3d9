"""NOAA HRPT: the AVHRR's five channels, and the TIP frames that ride along."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from framing import tip
from framing.store import FrameStore
from seastar_sdr.decoder import avhrr, hrpt, noaa_time
from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.dsb import describe_tip
from seastar_sdr.decoder.level_flight import Scanner, locate_by_elements
from seastar_sdr.decoder.model import Column, Counts, Details, Summary, Swath, Variable
from seastar_sdr.decoder.timeline import build_timeline, join_words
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


def claims(store: FrameStore) -> bool:
    """MetOp's pixels are passed around in this layout too, under any address."""
    is_known = hrpt.stored_address(store) in SPACECRAFT and not hrpt.sent_in_turn(
        store, 8, len(BANDS)
    )
    return is_known or hrpt.sent_in_turn(store, len(BANDS), 8)


def embedded_tip(store: FrameStore, minor: NDArray[np.int64]) -> NDArray[np.uint8]:
    """Five frames in each first minor frame, a byte to a word."""
    return (
        (store.columns(TIP)[minor == 1] >> 2).astype(np.uint8).reshape(-1, tip.LAYOUT.frame_words)
    )


def summarise(store: FrameStore, context: Context) -> Summary:
    header, error_rates = store.columns(slice(SPACE.stop)), store.error_rates()
    codes = join_words(header[:, hrpt.TIME_WORDS], 10)
    day = noaa_time.day_of_year(int(vote_bits(codes[:15], 7, 0x1FF << 31)[0]))
    spacecraft = SPACECRAFT.get(hrpt.voted_address(header[:, hrpt.ID_WORD]))
    # Only a NOAA satellite fills the words of its other instruments.
    if len(store) > 2 and np.ptp(store.read(0, 6)[:, TIP]) == 0:
        spacecraft = None
    year = noaa_time.find_year(context, day, spacecraft)
    code = noaa_time.time_code(year, day, 1000 * LINE_PERIOD_S)
    timeline = build_timeline(codes, store.arrivals_s, error_rates, code)
    minor = hrpt.minor_frames(header[:, hrpt.ID_WORD], timeline.scan_index)
    # NOAA-14 had no channel 3A.
    has_3a = spacecraft != "NOAA-14"
    is_3a = (vote_by_noise(header[:, hrpt.ID_WORD], error_rates, clean_reach=1) & has_3a).astype(
        np.int8
    )
    lines_3a = int(is_3a.sum())
    tip_frames = embedded_tip(store, minor)
    details: Details = {
        "day_of_year": day,
        "channel_3": {"3a": lines_3a, "3b": len(store) - lines_3a},
        "tip": describe_tip(tip_frames, tip.parity_passes(tip_frames)),
        "minor_frames": minor.tolist(),
    }
    timeline = replace(timeline.shifted(context.time_offset_s), dated=year is not None)
    summary = Summary(spacecraft, timeline, details, [noaa_time.NO_YEAR] * (year is None))
    summary.read_counts = partial(hrpt.interleaved_counts, store, EARTH, len(BANDS))
    summary.decode = partial(_decode, store, header.astype(np.uint16), is_3a, context)
    return hrpt.mark_lines(summary, header[:, hrpt.ID_WORD])


def _decode(
    store: FrameStore, header: Counts, is_3a: NDArray[np.int8], context: Context, summary: Summary
) -> Swath:
    assert summary.timeline is not None
    minor = np.array(summary.details["minor_frames"], np.int8)
    space, blackbody = (
        header[:, words].reshape(len(header), 10, -1) for words in (SPACE, BLACKBODY)
    )
    references = avhrr.References(space, blackbody, header[:, THERMOMETER], header[:, RAMP], is_3a)
    swath = avhrr.avhrr_swath(
        summary, summary.timeline, store.error_rates(), references, np.ones(len(store), np.bool_)
    )
    swath.confidence = hrpt.interleaved_confidence(store, EARTH, len(BANDS))
    swath.viewing = locate_by_elements(summary, context, SCANNER, "--year")
    swath.variables["minor_frame"] = Variable(("line",), minor, "minor frame number")
    swath.telemetry.insert(0, Column("minor_frame", minor))
    swath.telemetry.append(Column("patch_temperature", header[:, PATCH_TEMPERATURE], "counts"))
    return swath
