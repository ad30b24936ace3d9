"""The Meteor-M decoder."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from framing.frame import CONFIDENT_LLR, unpack_ten_bit
from framing.soft_store import SoftStore
from framing.store import FrameStore
from seastar_sdr.decoder.level_flight import even_scan, locate_by_elements
from seastar_sdr.decoder.meteor import layout
from seastar_sdr.decoder.meteor.lines import Bytes, Placement, assemble, frames_of, place_frames
from seastar_sdr.decoder.model import (
    Band,
    Column,
    Confidence,
    Context,
    Counts,
    Marks,
    Summary,
    Swath,
    Variable,
)
from seastar_sdr.decoder.voting import vote_bits

# Not published. Other decoders fit 109.8° to 110.4°.
LOOKS = even_scan(layout.PIXELS, 110.4)
SWEEP_S = layout.LINE_PERIOD_S * 110.4 / 360
WAVELENGTHS_NM = (600, 900, 1700, 3800, 11_000, 12_000)
_FIRST_THERMAL_BAND = 3
_BATCH_LINES = 256
# Three lines' worth: enough to hold a whole one, wherever it starts.
_FRAMES_TO_JUDGE = 38


def claims(store: FrameStore) -> bool:
    return True


def summarise(store: FrameStore, context: Context) -> Summary:
    placement = place_frames(store, context.near_time.timestamp() if context.near_time else None)
    if placement is None:
        if len(store) < _FRAMES_TO_JUDGE:
            return Summary(
                None, None, warnings=["There are too few frames to hold a whole scan line."]
            )
        foreign = (
            "These frames have Meteor-M's marker but hold no MSU-MR scan lines. They are from a different "
            "downlink, such as Meteor's LRPT or MetOp's AHRPT, which needs another decoder."
        )
        return Summary(None, None, foreign=foreign)
    timeline = placement.timeline.shifted(context.time_offset_s)
    code = (
        int(vote_bits(placement.headers[:, layout.SPACECRAFT_BYTE], len(placement.headers))[0]) >> 4
    )
    line_places = timeline.scan_index * layout.LINE_BYTES
    line = np.maximum(np.searchsorted(line_places, placement.places, "right") - 1, 0)
    into_line_s = (placement.places - line_places[line]) * (
        layout.FRAME_PERIOD_S / layout.PIECE_BYTES
    )
    frame_time_s = timeline.time_s[line] + into_line_s
    return Summary(
        layout.SPACECRAFT.get(code),
        timeline,
        {"lines": timeline.time_s.size},
        ["The lines carry no date, and the file gave none. --date adds it."] * (not timeline.dated),
        marks=Marks(
            placement.sync_frames,
            placement.headers[:, layout.SPACECRAFT_BYTE].astype(np.int64) >> 4,
            placement.sync_time_s,
        ),
        line_frames=np.maximum(np.searchsorted(placement.reach, line_places, "right") - 1, 0),
        frame_time_s=np.where(placement.places == -layout.PIECE_BYTES, np.nan, frame_time_s),
        read_counts=lambda: _pixels(*assemble(store, placement)[:2])[0],
        decode=partial(_decode, store, placement, context),
    )


def _pixels(data: Bytes, lost: NDArray[np.bool_]) -> tuple[Counts, NDArray[np.bool_]]:
    """The counts, and which of them touch a lost byte. Those read as zero."""
    shape = layout.BANDS, len(data), layout.PIXELS
    counts, missing = np.empty(shape, np.uint16), np.empty(shape, np.bool_)
    for first in range(0, len(data), _BATCH_LINES):
        lines = slice(first, first + _BATCH_LINES)
        missing[:, lines] = layout.by_band(
            unpack_ten_bit(lost[lines, layout.EARTH] * np.uint8(0xFF)) > 0
        )
        counts[:, lines] = (
            layout.by_band(unpack_ten_bit(data[lines, layout.EARTH])) * ~missing[:, lines]
        )
    return counts, missing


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


def _bands(references: NDArray[np.uint16]) -> tuple[Band, ...]:
    """The cold and warm references show which way the thermal bands count."""
    cold, warm = np.median(references, axis=0).T
    plain = (Band(f"{nm}nm", nm) for nm in WAVELENGTHS_NM)
    return tuple(
        replace(band, thermal=True, rises_with_warmth=bool(warm[n] > cold[n]))
        if n >= _FIRST_THERMAL_BAND
        else band
        for n, band in enumerate(plain)
    )


def _decode(store: FrameStore, placement: Placement, context: Context, summary: Summary) -> Swath:
    assert summary.timeline is not None
    data, lost, error_rates = assemble(store, placement)
    counts, missing = _pixels(data, lost)
    references = unpack_ten_bit(data[:, layout.REFERENCES]).reshape(len(data), layout.BANDS, 2)
    flags = {"incomplete": np.asarray(missing.any(axis=(0, 2)))}
    swath = Swath(
        "MSU-MR", _bands(references), counts, summary.timeline, error_rates, flags, lost=missing
    )
    swath.confidence = partial(_confidence, store.soft, placement) if store.soft else None
    swath.geometry = locate_by_elements(summary, context, LOOKS, SWEEP_S, "--date")
    summary.details["lost_pixels"] = int(missing.sum())
    axes, housekeeping = ("line", "band", "reference"), data[:, layout.HOUSEKEEPING].copy()
    swath.variables = {
        "references": Variable(axes, references, "white and black, or cold and warm", "1"),
        "housekeeping": Variable(("line", "byte"), housekeeping, "housekeeping bytes, as sent"),
    }
    readings = np.where(lost[:, None, layout.REFERENCES].any(2, keepdims=True), np.nan, references)
    swath.telemetry = [
        Column(f"band_{n + 1}_{name}", readings[:, n, k], "counts")
        for n, band in enumerate(swath.bands)
        for k, name in enumerate(("cold", "warm") if band.thermal else ("white", "black"))
    ]
    return swath
