"""The Meteor-M decoder."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from framing.frame import CONFIDENT_LLR, unpack_ten_bit
from framing.storage.soft_store import SoftStore
from framing.storage.store import FrameStore
from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.geolocation.level_flight import Scanner, locate_by_elements
from seastar_sdr.decoder.geolocation.viewing import Correction, batches
from seastar_sdr.decoder.holes import Holes
from seastar_sdr.decoder.meteor import calibration, layout
from seastar_sdr.decoder.meteor.lines import UNPLACED, Placement, assemble, frames_of, place_frames
from seastar_sdr.decoder.meteor.side_streams import read_mtvza, start_by_bis_m
from seastar_sdr.decoder.model import (
    Band,
    Column,
    Confidence,
    Counts,
    Marks,
    Summary,
    Swath,
    Variable,
)
from seastar_sdr.decoder.quality.judging import Evidence, judge_lines, stray_references
from seastar_sdr.decoder.voting import vote_constant

# Nothing is published. These are SatDump's fitted figures.
SCANNER = Scanner(
    layout.PIXELS,
    110.4,
    layout.LINE_PERIOD_S * 110.4 / 360,
    {
        "Meteor-M N2": Correction(roll_deg=2.3),
        "Meteor-M N2-3": Correction(time_s=-0.5, roll_deg=-0.19),
        "Meteor-M N2-4": Correction(roll_deg=-0.2, yaw_deg=0.2),
    },
)
BANDS = (
    *(Band(f"{nm}nm", nm) for nm in (600, 900, 1700)),
    Band("3800nm", 3800, thermal=True, late_pixels=2),
    *(Band(f"{nm}nm", nm, thermal=True) for nm in (11_000, 12_000)),
)
# Three lines' worth: enough to hold a whole one, wherever it starts.
_FRAMES_TO_JUDGE = 38


def claims(store: FrameStore) -> bool:
    return True


def summarise(store: FrameStore, context: Context) -> Summary:
    near_s = context.near_time.timestamp() if context.near_time else None
    placement = place_frames(store, near_s)
    if placement is None:
        if len(store) < _FRAMES_TO_JUDGE:
            return Summary(
                None, None, warnings=["There are too few frames to hold a whole scan line."]
            )
        foreign = (
            "These frames have Meteor-M's marker but hold no MSU-MR scan lines. They are from a different "
            "downlink, such as Meteor's LRPT, which needs another decoder."
        )
        return Summary(None, None, foreign=foreign)
    timeline, senders = (
        placement.timeline,
        placement.headers[:, layout.SPACECRAFT_BYTE].astype(np.int64) >> 4,
    )
    line_places = timeline.scan_index * layout.LINE_BYTES
    line = np.maximum(np.searchsorted(line_places, placement.places, "right") - 1, 0)
    into_line_s = (placement.places - line_places[line]) * (
        layout.FRAME_PERIOD_S / layout.PIECE_BYTES
    )
    frame_time_s = np.where(
        placement.places == UNPLACED, np.nan, timeline.time_s[line] + into_line_s
    )

    sender = vote_constant(senders, store.error_rates()[placement.sync_frames], bits=4)
    summary = Summary(None if sender is None else layout.SPACECRAFT.get(sender), None)
    summary.note_dropped_frames(placement.dropped_frames)
    shift_s = (
        start_by_bis_m(store, frame_time_s, near_s, time.time()) if timeline.is_known else None
    )
    if shift_s and context.is_date_given:
        summary.warnings.append(
            f"The satellite's own date is {shift_s / 86_400:+.0f} days from --date, which is used."
        )
    if shift_s is None or context.is_date_given:
        shift_s = 0.0
    else:
        timeline, summary.details["date_source"] = replace(timeline, dated=True), "BIS-M"
    if timeline.is_known and not timeline.dated:
        summary.warnings.append("The lines carry no date, and the file gave none. --date adds it.")
    shift_s += context.time_offset_s
    summary.timeline = timeline.shifted(shift_s)
    if timeline.is_known:
        summary.frame_time_s = frame_time_s + shift_s
        summary.read_sounding = partial(read_mtvza, store, summary.frame_time_s)
    summary.details["lines"] = timeline.time_s.size
    summary.marks = Marks(placement.sync_frames, senders, placement.sync_time_s)
    summary.line_frames = np.maximum(np.searchsorted(placement.reach, line_places, "right") - 1, 0)
    summary.read_counts = partial(_counts, store, placement)
    summary.decode = partial(_decode, store, placement, context)
    return summary


def _lost_pixels(lost: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Those that touch a lost byte."""
    return layout.by_band(unpack_ten_bit(lost * np.uint8(0xFF)) > 0)


def _counts(store: FrameStore, placement: Placement, lines: slice) -> Counts:
    """Lost pixels read as zero."""
    wanted = range(placement.timeline.time_s.size)[lines]
    counts = np.empty((layout.BANDS, len(wanted), layout.PIXELS), np.uint16)
    for own in batches(len(wanted)):
        data, lost = assemble(store, placement, wanted[own], layout.EARTH)
        counts[:, own] = layout.by_band(unpack_ten_bit(data))
        if lost.any():
            counts[:, own] *= ~_lost_pixels(lost)
    return counts


def _confidence(soft: SoftStore, placement: Placement, line: int) -> Confidence | None:
    parts = [
        (soft.read(frame), source, target) for frame, source, target in frames_of(placement, line)
    ]
    if all(sizes is None for sizes, _, _ in parts):
        return None
    bits = np.full((layout.LINE_BYTES, 8), CONFIDENT_LLR, np.uint8)
    for sizes, source, target in parts:
        if sizes is not None:
            bits[target] = sizes.reshape(-1, 8)[layout.IMAGER_BYTES[source]]
    bits = np.roll(bits, -placement.line_shifts[line])
    return layout.by_band(bits[layout.EARTH].reshape(1, -1, 10))[:, 0]


def _holes(store: FrameStore, placement: Placement, shape: tuple[int, ...]) -> Holes:
    holes = Holes(shape)
    for line in range(shape[1]):
        came = sum(target.stop - target.start for _, _, target in frames_of(placement, line))
        # Frames overlap where a line is unconfirmed, so there the sum proves nothing.
        if came < layout.LINE_BYTES or placement.is_unconfirmed[line]:
            _, lost = assemble(store, placement, [line], layout.EARTH)
            holes.add(line, _lost_pixels(lost)[:, 0])
    return holes


def _decode(store: FrameStore, placement: Placement, context: Context, summary: Summary) -> Swath:
    timeline = summary.timeline
    assert timeline is not None and summary.line_frames is not None
    every = range(timeline.time_s.size)
    headers, unseen = assemble(store, placement, every, slice(layout.EARTH.start))
    has_header = np.asarray(~unseen.any(axis=1))
    references = unpack_ten_bit(headers[:, layout.REFERENCES]).reshape(-1, layout.BANDS, 2)
    counts, error_rates = summary.all_counts(), store.error_rates()[summary.line_frames]
    strays = stray_references(references.reshape(len(references), -1), error_rates)
    evidence = Evidence(
        timeline.scan_index,
        _holes(store, placement, counts.shape),
        is_unconfirmed=placement.is_unconfirmed,
        has_stray_references=strays & has_header,
        confidence=partial(_confidence, store.soft, placement) if store.soft else None,
    )
    verdict = judge_lines(counts, evidence)
    sound = has_header & verdict.is_sound & ~verdict.begins_damaged
    response = calibration.calibrate(references, sound, headers, timeline.time_s)
    bands = tuple(
        replace(each, rises_with_warmth=each.thermal and response.rises_with_warmth)
        for each in BANDS
    )
    swath = Swath("MSU-MR", bands, counts, timeline, error_rates)
    swath.sweep_deg, swath.height_and_line_km = SCANNER.sweep_deg, (820.0, 1.0)
    verdict.apply_to(swath, summary)
    swath.calibration = response
    summary.details["calibration"] = calibration.CAVEAT
    swath.confidence = evidence.confidence
    swath.viewing = locate_by_elements(summary, context, SCANNER, "--date")
    axes, housekeeping = ("line", "band", "reference"), headers[:, layout.HOUSEKEEPING]
    swath.variables = {
        "references": Variable(axes, references, "white and black, or cold and warm", "1"),
        "housekeeping": Variable(("line", "byte"), housekeeping, "housekeeping bytes, as sent"),
    }
    readings = np.where(sound[:, None, None], references, np.nan)
    swath.telemetry = [
        Column(f"band_{n + 1}_{name}", readings[:, n, k], "counts")
        for n, band in enumerate(swath.bands)
        for k, name in enumerate(("cold", "warm") if band.thermal else ("white", "black"))
    ] + calibration.housekeeping_columns(headers, sound)
    return swath
