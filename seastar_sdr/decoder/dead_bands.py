"""Find the channels of an imager that give no picture."""

import numpy as np

from seastar_sdr.decoder.model import MAX_COUNT, Summary, Swath


def note_dead_bands(swath: Swath, summary: Summary) -> None:
    """Besides those that their references gave away: any that is stuck, or a thermal one that is flat."""
    if swath.instrument == "SeaWiFS":
        return
    for band, counts in enumerate(swath.counts[:, :: max(swath.counts.shape[1] // 200, 1), ::3]):
        low, high = (
            np.percentile(counts, [25, 75])
            if swath.error_rates.any()
            else (counts.min(), counts.max())
        )
        if low == high and (low in (0, MAX_COUNT) or swath.bands[band].thermal):
            swath.dead_bands.add(band)
    summary.details["dead_bands"] = dead = sorted(band + 1 for band in swath.dead_bands)
    if dead:
        names = ", ".join(f"{n} ({swath.bands[n - 1].wavelength_nm / 1000:g} µm)" for n in dead)
        summary.warnings.append(f"Dead or absent, and left out of the composites: channel {names}.")
