"""The SeaStar decoder: one SeaWiFS scan line to a minor frame, with the telemetry and the orbit.

Minor frames come in threes. The first carries the spacecraft's state of health, with its orbit and
attitude. The first and third carry the instrument's telemetry.
"""

from collections import Counter
from functools import partial

import numpy as np
from numpy.typing import NDArray

from framing.frame import Frame, pack_ten_bit
from framing.storage.store import FrameStore
from seastar_sdr.decoder import hrpt
from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.geolocation.viewing import Correction, Viewing
from seastar_sdr.decoder.holes import Holes
from seastar_sdr.decoder.model import (
    Column,
    Details,
    LineReader,
    RoughLine,
    Summary,
    Swath,
    Variable,
)
from seastar_sdr.decoder.quality.hrpt_screening import Screened, screen_frames
from seastar_sdr.decoder.quality.judging import Evidence, judge_lines, stray_references
from seastar_sdr.decoder.seastar import calibration, exports, layout, scan, telemetry
from seastar_sdr.decoder.seastar.health import SIMULATOR_MARK, as_records, health_columns
from seastar_sdr.decoder.seastar.navigation import (
    ACCURACY,
    LOOKS,
    Health,
    instrument_axes,
    navigate,
)
from seastar_sdr.decoder.splitting import lines_by_pass
from seastar_sdr.decoder.timing.timeline import Timeline, build_timeline, join_words
from seastar_sdr.decoder.voting import Integers, outvote_lone, vote_by_noise

# How far out the coastline fit expects each to be. The orbit and the clock are good, and the
# attitude is not.
_DOUBT = Correction(time_s=0.3, roll_deg=1.0, pitch_deg=1.0, yaw_deg=2.0, sweep_percent=0.05)
_SWEEP_DEG = 117.0
_HEIGHT_AND_LINE_KM = (705.0, 1.13)
_HEALTH_MINOR_FRAME, _MINOR_FRAME_WITHOUT_TELEMETRY = 1, 2
# The live picture shows 670 nm, in which land, sea and cloud differ well.
_LIVE_BAND = 5
# Even on a clean link, gain words are voted over so many lines on each side.
_GAIN_REACH_LINES = 2
_DATA_TYPE_MASK = 0xF
_LAC = 0
"""Local area coverage: the full-resolution view of the Earth."""
DATA_TYPES = {
    _LAC: "lac",
    1: "lunar_calibration",
    2: "solar_calibration",
    3: "intergain_calibration",
    4: "tdi_check",
    15: "gac",
}


def claims(store: FrameStore) -> bool:
    lines = hrpt.sample_lines(store)
    if hrpt.voted_address(lines) == layout.ADDRESS:
        return True
    return hrpt.interleaves(lines, hrpt.SEAWIFS_BANDS, rather_than=hrpt.AVHRR_BANDS)


def new_line_reader() -> LineReader:
    def read(frame: Frame) -> RoughLine | None:
        if hrpt.likelier_band_count(frame) != layout.BANDS:
            return None
        counts = frame.words[layout.EARTH][_LIVE_BAND :: layout.BANDS]
        return RoughLine(solar=counts, thermal=counts)

    return read


def _type_names(data_type: NDArray[np.int64]) -> list[str]:
    return [DATA_TYPES.get(code, "unknown") for code in data_type.tolist()]


def summarise(store: FrameStore, context: DecoderContext) -> Summary:
    screened = screen_frames(store)
    lines = screened.lines
    header = lines.columns(slice(layout.EARTH.start))
    error_rates = lines.error_rates()
    codes = join_words(header[:, hrpt.TIME_WORDS], hrpt.WORD_BITS)
    timeline = build_timeline(codes, lines.arrivals_s, error_rates, layout.TIME_CODE)
    scrambled = scan.find_scrambled(lines, error_rates)
    type_words = vote_by_noise(header[:, layout.DATA_TYPE], error_rates, clean_reach=0)
    data_type = outvote_lone(type_words & _DATA_TYPE_MASK)
    types = Counter(_type_names(data_type))
    details: Details = {
        "scrambled": bool(scrambled.any()),
        "scrambled_frames": int(scrambled.sum()),
        "data_types": dict(types),
        "minor_frames": hrpt.minor_frames(header[:, hrpt.ID_WORD], timeline.scan_index).tolist(),
    }
    summary = Summary("SeaStar", timeline.shifted(context.time_offset_s), details)
    summary.read_counts = partial(hrpt.interleaved_counts, lines, layout.EARTH, layout.BANDS)
    summary.decode = partial(_decode, screened, header, data_type, scrambled, context)
    summary.exporters = {"level0": exports.as_level0}
    if scrambled.any():
        summary.warnings.append(
            f"The imagery is scrambled in {scrambled.sum()} of {len(lines)} frames, by a method that was "
            "never published. Telemetry and navigation still decode, and the frames are kept as received."
        )
    if others := [name for name in types if name != "lac"]:
        summary.warnings.append(
            f"Frames of type {', '.join(others)} are stored and labelled, but not mapped."
        )
    hrpt.record_lines(summary, lines)
    return summary


def _spread(columns: list[Column], present: NDArray[np.bool_]) -> list[Column]:
    """Give the frames that carry none of these values empty cells."""
    spread = []
    for column in columns:
        is_text = column.values.dtype.kind == "U"
        values = np.full(present.size, "" if is_text else np.nan, column.values.dtype)
        values[present] = column.values
        spread.append(Column(column.name, values, column.units))
    return spread


def _read_telemetry(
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
    swath: Swath,
    health: Health,
    tilt_deg: NDArray[np.float64],
    summary: Summary,
    context: DecoderContext,
) -> None:
    """Add the viewing geometry to the swath, or else a warning to the summary."""
    time_s = swath.timeline.time_s
    position_km, velocity, attitude_deg = np.full((3, time_s.size, 3), np.nan)
    # How many lines have their orbit and attitude from each pair of sources.
    sources: Counter[tuple[str, str]] = Counter()
    warnings: list[str] = []
    for lines in lines_by_pass(time_s):
        own_health = health.between(time_s[lines].min(), time_s[lines].max())
        if found := navigate(own_health, time_s[lines], context, warnings):
            position_km[lines] = found.position_km
            velocity[lines] = found.velocity
            attitude_deg[lines] = found.attitude_deg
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
    axes = instrument_axes(position_km, velocity, attitude_deg, tilt_deg)
    axes[swath.line_flags["not_earth_view"]] = np.nan
    swath.viewing = Viewing(time_s, position_km, velocity, axes, LOOKS, doubt=_DOUBT)
    swath.variables["attitude"] = Variable(
        ("line", "axis"), attitude_deg, "yaw, pitch and roll used", "degree"
    )


def _line_variables(
    timeline: Timeline, header: Integers, minor: NDArray[np.int64], offset_s: float
) -> dict[str, Variable]:
    tag_ms = header[:, layout.TELEMETRY.start + telemetry.TIME_TAG]
    has_tag = minor != _MINOR_FRAME_WITHOUT_TELEMETRY
    # The tag is by the spacecraft's own clock, without the user's offset.
    imagery_s = scan.imagery_time_s(timeline.time_s - offset_s, tag_ms, has_tag) + offset_s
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


def _mirror_sides(
    marked_side: NDArray[np.int64],
    telemetry_words: Integers,
    has_telemetry: NDArray[np.bool_],
    scan_index: NDArray[np.int64],
) -> NDArray[np.int64]:
    # The telemetry's side bit is the inverse of the start pixel's.
    side_bit = telemetry_words[:, telemetry.MIRROR_SIDE_WORD] & telemetry.MIRROR_SIDE_MASK
    telemetry_side = np.where(has_telemetry, side_bit == 0, scan.UNKNOWN_SIDE)
    return scan.mirror_sides(marked_side, telemetry_side, scan_index)


def _setting_variables(
    data_type: NDArray[np.int64],
    side: NDArray[np.int64],
    tilt_deg: NDArray[np.float64],
    response: calibration.SeawifsCalibration,
) -> dict[str, Variable]:
    by_line, by_band = ("line",), ("line", "band")
    return {
        "data_type": Variable(by_line, data_type.astype(np.int8), "data type", meanings=DATA_TYPES),
        "mirror_side": Variable(by_line, side.astype(np.int8), "half-angle mirror side"),
        "tilt": Variable(by_line, tilt_deg, "scanner tilt, positive aft", "degree"),
        "gain": Variable(by_band, response.gain.astype(np.int8), "gain, 1 to 4"),
        "tdi_code": Variable(by_band, response.tdi_code.astype(np.uint8), "TDI code"),
        "dark_level": Variable(by_band, response.dark, "dark level subtracted", "count"),
    }


def _setting_columns(
    data_type: NDArray[np.int64],
    side: NDArray[np.int64],
    tilt_deg: NDArray[np.float64],
    response: calibration.SeawifsCalibration,
) -> list[Column]:
    return [
        Column("data_type", np.array(_type_names(data_type))),
        Column("mirror_side", side),
        Column("tilt", tilt_deg, "deg"),
        *(Column(f"band_{n}_gain", gain) for n, gain in enumerate(response.gain.T, 1)),
        *(Column(f"band_{n}_tdi_code", code) for n, code in enumerate(response.tdi_code.T, 1)),
    ]


def _decode(
    screened: Screened,
    header: Integers,
    data_type: NDArray[np.int64],
    scrambled: NDArray[np.bool_],
    context: DecoderContext,
    summary: Summary,
) -> Swath:
    timeline = summary.timeline
    assert timeline is not None
    lines = screened.lines
    counts = summary.all_counts()
    error_rates = lines.error_rates()
    start_pixel = header[:, layout.START_PIXEL]
    stop_pixel = lines.columns(layout.STOP_PIXEL)
    dark_pixel = header[:, layout.DARK_PIXEL]
    telemetry_words = header[:, layout.TELEMETRY]
    minor = np.array(summary.details["minor_frames"])
    has_telemetry = minor != _MINOR_FRAME_WITHOUT_TELEMETRY

    # Judge the lines. Those that show no picture of the Earth cannot be judged by it.
    is_solar, marked_side = scan.read_markers(start_pixel, stop_pixel)
    is_not_earth = (data_type != _LAC) | (is_solar & ~scrambled)
    is_exempt = scrambled | is_not_earth
    has_slipped = scan.stop_pixel_has_slipped(start_pixel, stop_pixel) & ~is_exempt
    evidence = Evidence(
        timeline.scan_index,
        Holes(counts.shape),
        is_broken=screened.broken(timeline.scan_index),
        is_unconfirmed=has_slipped,
        has_stray_references=stray_references(dark_pixel, error_rates),
        is_exempt=is_exempt,
        fills_one_frame=True,
        can_slew=True,
        confidence=hrpt.interleaved_confidence(lines, layout.EARTH, layout.BANDS),
    )
    verdict = judge_lines(counts, evidence)
    is_readable = verdict.is_sound & ~scrambled
    marked_side = np.where(is_readable & ~has_slipped, marked_side, scan.UNKNOWN_SIDE)
    side = _mirror_sides(marked_side, telemetry_words, has_telemetry, timeline.scan_index)

    # Calibrate.
    settings = vote_by_noise(header[:, layout.GAIN_TDI], error_rates, _GAIN_REACH_LINES)
    response = calibration.SeawifsCalibration(
        settings, dark_pixel, timeline.time_s, is_readable, is_check=data_type != _LAC
    )
    summary.details["calibration"] = calibration.MISSING_TERMS
    if response.tdi_code.any():
        summary.warnings.append(
            "Some scans use a TDI code other than 0, so their radiance is an estimate."
        )
    swath = Swath(
        "SeaWiFS",
        calibration.BANDS,
        counts,
        timeline,
        error_rates,
        line_flags={"scrambled": scrambled, "not_earth_view": is_not_earth},
        calibration=response,
        has_ocean_colour_bands=True,
        sweep_deg=_SWEEP_DEG,
        height_and_line_km=_HEIGHT_AND_LINE_KM,
        confidence=evidence.confidence,
    )
    verdict.apply_to(swath, summary)
    if not lines.sync_errors.any():
        has_markers = (marked_side != scan.UNKNOWN_SIDE) & ~verdict.holes.lines
        swath.error_rates = scan.marker_error_rates(header, stop_pixel, is_solar, side, has_markers)

    # Locate.
    tilt_deg = _read_telemetry(telemetry_words, has_telemetry & verdict.is_sound, swath, summary)
    has_health = (minor == _HEALTH_MINOR_FRAME) & verdict.is_sound
    health = Health(
        raw=pack_ten_bit(header[has_health, layout.HEALTH]),
        time_s=timeline.time_s[has_health],
        error_rates=error_rates[has_health],
    )
    _navigate(swath, health, tilt_deg, summary, context)
    summary.is_simulated = bool(np.any(as_records(health.raw)["simulator_mark"] == SIMULATOR_MARK))

    # Add what is SeaWiFS's own to swath.nc and telemetry.csv.
    swath.variables |= _line_variables(timeline, header, minor, context.time_offset_s)
    swath.variables |= _setting_variables(data_type, side, tilt_deg, response)
    swath.variables["stop_pixel"] = Variable(("line", "band"), stop_pixel, "stop pixel")
    swath.telemetry = [
        Column("minor_frame", minor),
        *_setting_columns(data_type, side, tilt_deg, response),
        *swath.telemetry,
        *_spread(health_columns(health.raw, health.time_s), has_health),
    ]
    return swath
