"""Valid SeaStar minor frames."""

from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from framing import hrpt
from seastar_sdr.decoder.seastar import layout

START = datetime(2007, 6, 21, 11, 50, tzinfo=UTC)


def frames(count: int, seed: int) -> Iterator[NDArray[np.uint16]]:
    rng = np.random.default_rng(seed)
    across = np.arange(layout.PIXELS)[:, None]
    for line in range(count):
        words = np.zeros(hrpt.FRAME_WORDS, np.uint16)
        words[:6], words[-100:] = hrpt.FRAME_SYNC, hrpt.AUX_SYNC
        words[layout.ID] = (line % 3 + 1) << 7 | layout.ADDRESS << 3 | 0b011
        time_ms = np.array(round(1000 * (START.timestamp() + line * layout.LINE_PERIOD_S)))
        words[layout.TIME] = layout.TIME_CODE.encode(time_ms) >> np.array([30, 20, 10, 0]) & 0x3FF
        scene = 400 + 200 * np.sin(across / 40 + np.arange(layout.BANDS)) * np.cos(line / 30)
        words[layout.EARTH] = (scene + rng.normal(0, 1, scene.shape)).ravel()
        yield words
