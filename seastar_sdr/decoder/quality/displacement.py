"""Find runs of lines that lie sideways of the rest, as when a scan mirror slips and locks again.

Where two lines break, the lag between them is taken from the peak of their normalised
cross-correlation. That is taken of the signs of the steps from pixel to pixel (polarity
correlation), by FFT. The lags add up along the pass, and the sum that most lines have is taken as
the true place.

In: counts as (band, line, pixel). Out: a flag for each line.
"""

import numpy as np

from seastar_sdr.decoder.model import Counts
from seastar_sdr.decoder.quality.continuity import Joins
from seastar_sdr.decoder.quality.segments import Mask

# Unrelated real lines stay under 0.1 at their best lag. By day, true neighbours give 0.4 to 0.7.
_MIN_CORRELATION = 0.25
# Slanting coasts and clouds move by a pixel or two from line to line.
_MIN_LAG_PIXELS = 4
# More breaks than this are noise, or a mirror that never locks, which other tests find.
_MAX_BREAKS = 200


def _lag_pixels(above: Counts, below: Counts) -> int:
    """How far the lower line lies to the right, or 0 if no lag fits. Each is (band, pixel)."""
    # Only the signs, so that a few bright edges do not decide.
    steps = np.sign(np.diff(np.stack([above, below]).astype(np.float32)))
    steps -= steps.mean(axis=-1, keepdims=True)
    # Padded to twice the length, so that the correlation does not wrap round.
    size = 2 * steps.shape[-1]
    upper, lower = np.fft.rfft(steps, size)
    correlation = np.fft.irfft((upper.conj() * lower).sum(axis=0), size)
    energy = np.sqrt(np.square(steps).sum(axis=(1, 2)).prod())
    peak = int(correlation.argmax())
    lag = peak if peak < size // 2 else peak - size
    is_clear = correlation[peak] > _MIN_CORRELATION * energy
    return lag if is_clear and abs(lag) >= _MIN_LAG_PIXELS else 0


def displaced_lines(counts: Counts, joins: Joins) -> Mask:
    """`joins` are those of each line with the one above."""
    lines = counts.shape[1]
    breaks = np.flatnonzero(joins.is_break)
    lags = np.zeros(lines, np.int64)
    for line in breaks[:_MAX_BREAKS]:
        lags[line] = _lag_pixels(counts[:, line - 1], counts[:, line])
    is_displaced = np.zeros(lines, np.bool_)
    # Across a gap, or a break that no lag explains, the sum is not known. So it starts again.
    unjoined = np.flatnonzero(~joins.is_smooth & (lags == 0))
    if lags.any():
        for stretch in np.split(np.arange(lines), unjoined[unjoined > 0]):
            offsets = np.cumsum(lags[stretch])
            values, occurrences = np.unique(offsets, return_counts=True)
            commonest = values[occurrences.argmax()]
            is_displaced[stretch] = np.abs(offsets - commonest) >= _MIN_LAG_PIXELS
    return is_displaced
