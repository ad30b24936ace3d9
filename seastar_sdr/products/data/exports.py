"""The frames again, in the forms that other programs read."""

import numpy as np

from framing.files import level0
from seastar_sdr.decoder.noaa.downlink import embedded_tip
from seastar_sdr.decoder.timing.timeline import to_datetime
from seastar_sdr.products.context import ProductContext

# NASA gave each station a code: H and three letters.
_STATION_CODE = "HSDR"


def write_level0(context: ProductContext) -> None:
    if context.report["downlink"] != "seastar" or not (
        context.timeline and context.timeline.is_known
    ):
        return
    store, time_s = context.satellite_pass.line_store, context.timeline.time_s
    bits, errors = store.sync_bits, store.sync_errors
    with context.new_file(f"S{to_datetime(round(time_s[0])):%Y%j%H%M%S}.L0_{_STATION_CODE}").open(
        "wb"
    ) as file:
        file.write(
            level0.header(time_s[0], time_s[-1], len(store), int(bits.sum()), int(errors.sum()))
        )
        for lines, frames in store.batches():
            file.write(level0.to_records(frames.astype(np.uint16), bits[lines], errors[lines]))


def write_for_satpy(context: ProductContext) -> None:
    """Its avhrr_l0_hrpt reader takes the year and the spacecraft from the name."""
    report, timeline = context.report, context.timeline
    if report["downlink"] != "noaa" or not (report["spacecraft"] and timeline and timeline.dated):
        return
    name = f"{to_datetime(timeline.time_s[0]):%Y%m%d%H%M%S}_{report['spacecraft'].replace('-', '_')}.hmf"
    with context.new_file(name).open("wb") as file:
        file.writelines(
            frames.astype(">u2").tobytes()
            for _, frames in context.satellite_pass.line_store.batches()
        )


def write_tip(context: ProductContext) -> None:
    # The name may be taken by frames from the beacon itself.
    if context.report["downlink"] == "noaa" and "frames.tip" not in context.report["files"]:
        frames = embedded_tip(
            context.satellite_pass.line_store, np.array(context.report["minor_frames"])
        )
        context.new_file("frames.tip").write_bytes(frames.tobytes())
