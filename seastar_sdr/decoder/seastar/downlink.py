"""The SeaStar decoder."""

from collections import Counter
from functools import partial

import numpy as np
from numpy.typing import NDArray

from framing.frame import pack_ten_bit
from framing.storage.store import FrameStore
from seastar_sdr.decoder import hrpt
from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.geolocation.viewing import Correction, Viewing
from seastar_sdr.decoder.holes import Holes
from seastar_sdr.decoder.model import Column, Details, Summary, Swath, Variable
from seastar_sdr.decoder.quality.hrpt_screening import Screened, screen_frames
from seastar_sdr.decoder.quality.judging import Evidence, judge_lines, stray_references
from seastar_sdr.decoder.seastar import calibration, layout, scan, telemetry
from seastar_sdr.decoder.seastar.health import health_columns
from seastar_sdr.decoder.seastar.navigation import (
    ACCURACY,
    LOOKS,
    Health,
    instrument_axes,
    navigate,
)
from seastar_sdr.decoder.timing.timeline import Timeline, build_timeline, join_words
from seastar_sdr.decoder.voting import Integers, outvote_lone, vote_by_noise

# The orbit and the clock are good, and the attitude is not.
_DOUBT = Correction(time_s=0.3, roll_deg=1.0, pitch_deg=1.0, yaw_deg=2.0, sweep_percent=0.05)
DATA_TYPES = {
    0: "lac",
    1: "lunar_calibration",
    2: "solar_calibration",
    3: "intergain_calibration",
    4: "tdi_check",
    15: "gac",
}


def claims(store: FrameStore) -> bool:
    lines = hrpt.sample_lines(store)
    return hrpt.voted_address(lines) == layout.ADDRESS or hrpt.sent_in_turn(lines, layout.BANDS, 5)


def summarise(store: FrameStore, context: Context) -> Summary:
    screened = screen_frames(store)
    lines = screened.lines
    header, error_rates = lines.columns(slice(layout.EARTH.start)), lines.error_rates()
    codes = join_words(header[:, hrpt.TIME_WORDS], 10)
    timeline = build_timeline(codes, lines.arrivals_s, error_rates, layout.TIME_CODE)
    scrambled = scan.find_scrambled(lines, error_rates)
    data_type = outvote_lone(vote_by_noise(header[:, layout.DATA_TYPE], error_rates, 0) & 0xF)
    types = Counter(DATA_TYPES.get(code, "unknown") for code in data_type.tolist())
    details: Details = {
        "scrambled": bool(scrambled.any()),
        "scrambled_frames": int(scrambled.sum()),
        "data_types": dict(types),
        "minor_frames": hrpt.minor_frames(header[:, hrpt.ID_WORD], timeline.scan_index).tolist(),
    }
    summary = Summary("SeaStar", timeline.shifted(context.time_offset_s), details)
    summary.read_counts = partial(hrpt.interleaved_counts, lines, layout.EARTH, layout.BANDS)
    summary.decode = partial(_decode, screened, header, data_type, scrambled, context)
    if scrambled.any():
        summary.warnings.append(
            f"The imagery is scrambled in {scrambled.sum()} of {len(lines)} frames, by a method that was "
            "never published. Telemetry and navigation still decode, and the frames are kept as received."
        )
    if others := [name for name in types if name != "lac"]:
        summary.warnings.append(
            f"Frames of type {', '.join(others)} are stored and labelled, but not mapped."
        )
    return hrpt.mark_lines(summary, lines)


def _spread(columns: list[Column], present: NDArray[np.bool_]) -> list[Column]:
    """Give the frames that carry none of these values empty cells."""
    spread = []
    for column in columns:
        values = np.full(
            present.size, "" if column.values.dtype.kind == "U" else np.nan, column.values.dtype
        )
        values[present] = column.values
        spread.append(Column(column.name, values, column.units))
    return spread


def _instrument(
    fields: Integers, carried: NDArray[np.bool_], swath: Swath, summary: Summary
) -> NDArray[np.float64]:
    """Adds the telemetry to the swath, and returns each line's tilt."""
    scan_index = swath.timeline.scan_index
    tilt_deg = np.full(carried.size, np.nan)
    if carried.any():
        readings = telemetry.Telemetry(fields[carried], swath.error_rates[carried])
        swath.telemetry += _spread(readings.columns(), carried)
        tilt_deg[carried] = readings.tilt_deg()
        summary.details["telemetry_out_of_range"] = readings.out_of_range()
    known = np.isfinite(tilt_deg)
    if known.any():
        return np.interp(scan_index, scan_index[known], tilt_deg[known])
    summary.warnings.append(
        "No sound tilt telemetry was received, so the map assumes none. It may be 260 km out."
    )
    return np.zeros(carried.size)


def _navigate(
    swath: Swath, health: Health, tilt_deg: NDArray[np.float64], summary: Summary, context: Context
) -> None:
    time_s = swath.timeline.time_s
    state = np.full((3, time_s.size, 3), np.nan)
    sources: Counter[tuple[str, str]] = Counter()
    warnings: list[str] = []
    for lines in swath.timeline.passes():
        own = (health.time_s >= time_s[lines].min()) & (health.time_s <= time_s[lines].max())
        part = Health(health.raw[own], health.time_s[own], health.error_rates[own])
        if found := navigate(part, time_s[lines], context, warnings):
            state[:, lines] = found.position_km, found.velocity, found.attitude_deg
            sources[found.orbit_source, found.attitude_source] += lines.size
    summary.warnings += dict.fromkeys(warnings)
    if not sources:
        summary.warnings.append(
            "The frames hold no sound orbit, so there is no map. --tle FILE would add it."
        )
        return
    orbit, attitude = sources.most_common(1)[0][0]
    summary.details["geolocation"] = {
        "source": orbit,
        "attitude": attitude,
        "accuracy": ACCURACY[attitude],
    }
    axes = instrument_axes(state[0], state[1], state[2], tilt_deg)
    axes[swath.line_flags["not_earth_view"]] = np.nan
    swath.viewing = Viewing(time_s, state[0], state[1], axes, LOOKS, doubt=_DOUBT)
    swath.variables["attitude"] = Variable(
        ("line", "axis"), state[2], "yaw, pitch and roll used", "degree"
    )


def _line_variables(
    timeline: Timeline, header: Integers, minor: NDArray[np.int64], offset_s: float
) -> dict[str, Variable]:
    tag_ms = header[:, layout.TELEMETRY.start + telemetry.TIME_TAG]
    imagery_s = scan.imagery_time_s(timeline.time_s - offset_s, tag_ms, minor != 2) + offset_s
    return {
        "minor_frame": Variable(("line",), minor.astype(np.int8), "minor frame number"),
        "imagery_time": Variable(("line",), imagery_s, "time at the end of the stop pixel", "unix"),
        "pixel_time_offset": Variable(
            ("pixel",), scan.pixel_offsets_s(), "pixel time less imagery time", "s"
        ),
        "start_pixel": Variable(("line", "band"), header[:, layout.START_PIXEL], "start pixel"),
        "dark_pixel": Variable(
            ("line", "band"), header[:, layout.DARK_PIXEL], "dark-restore pixel"
        ),
    }


def _decode(
    screened: Screened,
    header: Integers,
    data_type: NDArray[np.int64],
    scrambled: NDArray[np.bool_],
    context: Context,
    summary: Summary,
) -> Swath:
    timeline, counts = summary.timeline, summary.all_counts()
    assert timeline is not None
    lines = screened.lines
    fields, stop = header[:, layout.TELEMETRY], lines.columns(layout.STOP_PIXEL)
    error_rates, minor = lines.error_rates(), np.array(summary.details["minor_frames"])

    solar, marked_side = scan.read_markers(header[:, layout.START_PIXEL], stop)
    flags = {"scrambled": scrambled, "not_earth_view": (data_type != 0) | (solar & ~scrambled)}
    is_exempt = scrambled | flags["not_earth_view"]
    has_slipped = scan.stop_pixel_has_slipped(header[:, layout.START_PIXEL], stop) & ~is_exempt
    evidence = Evidence(
        timeline.scan_index,
        Holes(counts.shape),
        is_broken=screened.broken(timeline.scan_index),
        is_unconfirmed=has_slipped,
        has_stray_references=stray_references(header[:, layout.DARK_PIXEL], error_rates),
        is_exempt=is_exempt,
        fills_one_frame=True,
        can_slew=True,
        confidence=hrpt.interleaved_confidence(lines, layout.EARTH, layout.BANDS),
    )
    verdict = judge_lines(counts, evidence)
    marked_side = np.where(verdict.is_sound & ~has_slipped, marked_side, -1)
    # The telemetry's side bit is the inverse of the start pixel's.
    stated_side = np.where(
        minor != 2, fields[:, telemetry.DISCRETE.stop - 1] & telemetry.MIRROR_SIDE_MASK == 0, -1
    )
    side = scan.mirror_sides(np.where(scrambled, -1, marked_side), stated_side, timeline.scan_index)
    settings = vote_by_noise(header[:, layout.GAIN_TDI], error_rates, clean_reach=2)
    response = calibration.SeawifsCalibration(
        settings,
        header[:, layout.DARK_PIXEL],
        timeline.time_s,
        ~scrambled & verdict.is_sound,
        is_check=data_type != 0,
    )
    summary.details["calibration"] = calibration.MISSING_TERMS
    if response.tdi_code.any():
        summary.warnings.append(
            "Some scans use a TDI code other than 0, so their radiance is an estimate."
        )

    swath = Swath("SeaWiFS", calibration.BANDS, counts, timeline, error_rates, flags)
    swath.calibration, swath.sweep_deg, swath.height_and_line_km = response, 117.0, (705.0, 1.13)
    swath.confidence = evidence.confidence
    verdict.apply_to(swath, summary)
    if not lines.sync_errors.any():
        swath.error_rates = scan.marker_error_rates(
            header, stop, solar, side, ~scrambled & ~verdict.holes.lines & (marked_side >= 0)
        )
    tilt_deg = _instrument(fields, (minor != 2) & verdict.is_sound, swath, summary)
    first = (minor == 1) & verdict.is_sound
    health = Health(
        pack_ten_bit(header[first, layout.HEALTH]), timeline.time_s[first], error_rates[first]
    )
    _navigate(swath, health, tilt_deg, summary, context)

    swath.variables |= _line_variables(timeline, header, minor, context.time_offset_s) | {
        "data_type": Variable(
            ("line",), data_type.astype(np.int8), "data type", meanings=DATA_TYPES
        ),
        "mirror_side": Variable(("line",), side.astype(np.int8), "half-angle mirror side"),
        "tilt": Variable(("line",), tilt_deg, "scanner tilt, positive aft", "degree"),
        "gain": Variable(("line", "band"), response.gain.astype(np.int8), "gain, 1 to 4"),
        "tdi_code": Variable(("line", "band"), response.tdi_code.astype(np.uint8), "TDI code"),
        "dark_level": Variable(("line", "band"), response.dark, "dark level subtracted", "count"),
        "stop_pixel": Variable(("line", "band"), stop, "stop pixel"),
    }
    swath.telemetry = [
        Column("minor_frame", minor),
        Column(
            "data_type", np.array([DATA_TYPES.get(code, "unknown") for code in data_type.tolist()])
        ),
        Column("mirror_side", side),
        Column("tilt", tilt_deg, "deg"),
        *(Column(f"band_{n + 1}_gain", gain) for n, gain in enumerate(response.gain.T)),
        *(Column(f"band_{n + 1}_tdi_code", code) for n, code in enumerate(response.tdi_code.T)),
        *swath.telemetry,
        *_spread(health_columns(health.raw, health.time_s), first),
    ]
    return swath
