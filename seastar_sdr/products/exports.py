"""The frames again, in the forms that other programs read."""

import numpy as np

from framing import level0
from seastar_sdr.decoder.noaa import embedded_tip
from seastar_sdr.decoder.timeline import to_datetime
from seastar_sdr.products.workbench import Workbench

# NASA gave each station a code: H and three letters.
_STATION_CODE = "HSDR"


def write_level0(bench: Workbench) -> None:
    if bench.report["downlink"] != "seastar" or not (bench.timeline and bench.timeline.is_known):
        return
    store, time_s = bench.flown.line_store, bench.timeline.time_s
    bits, errors = store.sync_bits, store.sync_errors
    with bench.new_file(f"S{to_datetime(round(time_s[0])):%Y%j%H%M%S}.L0_{_STATION_CODE}").open(
        "wb"
    ) as file:
        file.write(
            level0.header(time_s[0], time_s[-1], len(store), int(bits.sum()), int(errors.sum()))
        )
        for lines, frames in store.batches():
            file.write(level0.to_records(frames.astype(np.uint16), bits[lines], errors[lines]))


def write_for_satpy(bench: Workbench) -> None:
    """Its avhrr_l0_hrpt reader takes the year and the spacecraft from the name."""
    report, timeline = bench.report, bench.timeline
    if report["downlink"] != "noaa" or not (report["spacecraft"] and timeline and timeline.dated):
        return
    name = f"{to_datetime(timeline.time_s[0]):%Y%m%d%H%M%S}_{report['spacecraft'].replace('-', '_')}.hmf"
    with bench.new_file(name).open("wb") as file:
        file.writelines(
            frames.astype(">u2").tobytes() for _, frames in bench.flown.line_store.batches()
        )


def write_tip(bench: Workbench) -> None:
    # The name may be taken by frames from the beacon itself.
    if bench.report["downlink"] == "noaa" and "frames.tip" not in bench.report["files"]:
        frames = embedded_tip(bench.flown.line_store, np.array(bench.report["minor_frames"]))
        bench.new_file("frames.tip").write_bytes(frames.tobytes())
