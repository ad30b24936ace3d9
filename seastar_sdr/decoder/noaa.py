"""NOAA HRPT: the AVHRR's five channels, and the TIP frames that ride along."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from framing import tip
from framing.frame import Words
from framing.store import FrameStore
from seastar_sdr.decoder import hrpt, noaa_time
from seastar_sdr.decoder.dsb import describe_tip
from seastar_sdr.decoder.level_flight import even_scan, locate_by_elements
from seastar_sdr.decoder.model import Band, Column, Context, Details, Summary, Swath, Variable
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
PIXELS = 2048
LOOKS = even_scan(PIXELS, 2 * 55.37)
SWEEP_S = PIXELS * 25e-6
SPACECRAFT = {5: "NOAA-14", 7: "NOAA-15", 3: "NOAA-16", 11: "NOAA-17", 13: "NOAA-18", 15: "NOAA-19"}
BANDS = (
    Band("630nm", 630),
    Band("862nm", 862),
    Band("3a_or_3b", 3740),
    Band("10800nm", 10_800, thermal=True),
    Band("12000nm", 12_000, thermal=True),
)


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
    summary.decode = partial(_decode, store, header, is_3a, context)
    return hrpt.mark_lines(summary, header[:, hrpt.ID_WORD])


def _decode(
    store: FrameStore, header: Words, is_3a: NDArray[np.int8], context: Context, summary: Summary
) -> Swath:
    counts = summary.read_counts()
    assert summary.timeline is not None and counts is not None
    minor = np.array(summary.details["minor_frames"], np.int8)
    space, blackbody = (
        header[:, words].reshape(len(header), 10, -1) for words in (SPACE, BLACKBODY)
    )
    swath = Swath("AVHRR", BANDS, counts, summary.timeline, store.error_rates())
    swath.confidence = hrpt.interleaved_confidence(store, EARTH, len(BANDS))
    swath.geometry = locate_by_elements(summary, context, LOOKS, SWEEP_S, "--year")
    meaning = "what band 3 is: 1610 nm (3A) or 3740 nm (3B)"
    turns, views = "blackbody thermometers in turn, then zeros", ("line", "view", "thermal_band")
    swath.variables = {
        "minor_frame": Variable(("line",), minor, "minor frame number"),
        "channel_3": Variable(("line",), is_3a, meaning, meanings={0: "3B", 1: "3A"}),
        "ramp": Variable(("line", "band"), header[:, RAMP], "electronic ramp", "1"),
        "space_view": Variable(("line", "view", "band"), space, "counts of cold space", "1"),
        "blackbody_view": Variable(views, blackbody, "counts of the blackbody, bands 3 to 5", "1"),
        "thermometer": Variable(("line", "reading"), header[:, THERMOMETER], turns, "1"),
    }
    swath.telemetry = [
        Column("minor_frame", minor),
        Column("channel_3a", is_3a),
        Column("thermometer", np.median(header[:, THERMOMETER], axis=1), "counts"),
        Column("patch_temperature", header[:, PATCH_TEMPERATURE], "counts"),
        *(
            Column(f"band_{n}_space", view, "counts")
            for n, view in enumerate(np.median(space, axis=1).T, 1)
        ),
        *(
            Column(f"band_{n}_blackbody", view, "counts")
            for n, view in enumerate(np.median(blackbody, axis=1).T, 3)
        ),
    ]
    return swath
