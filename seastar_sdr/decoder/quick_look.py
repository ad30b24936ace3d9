"""A rough picture, a line at a time, while frames are still coming."""

import numpy as np
from numpy.typing import NDArray

from framing import cadu, hrpt
from framing.ccsds import ahrpt
from framing.frame import Frame, unpack_ten_bit
from framing.storage.store import Layout
from seastar_sdr.decoder.meteor import layout as meteor
from seastar_sdr.decoder.metop import downlink as metop
from seastar_sdr.decoder.metop.packets import ZONE
from seastar_sdr.decoder.noaa import downlink as noaa
from seastar_sdr.decoder.seastar import layout as seawifs

WIDTH = 512
_MAX_LINES = 8000
_MAX_SYNC_ERRORS = 12
_DAYLIGHT_COUNTS = 30


class QuickLook:
    def __init__(self) -> None:
        # A daylight band, and a thermal one that rises with cold.
        self._lines = np.empty((_MAX_LINES, 2, WIDTH), np.int16)
        self._stream = np.zeros(0, np.uint8)
        self.count = 0

    def add(self, frame: Frame, layout: Layout) -> None:
        if layout == hrpt.LAYOUT:
            words = frame.words[noaa.EARTH].astype(np.int16)
            in_fives, in_eights = (np.abs(words[lag:] - words[:-lag]).mean() for lag in (5, 8))
            if in_fives < in_eights:
                self._keep(words[1::5], words[3::5])
            else:
                self._keep(*2 * [frame.words[seawifs.EARTH][5 :: seawifs.BANDS]])
        elif layout == cadu.LAYOUT:
            self._add_meteor(meteor.imager_bytes(frame.words[None])[0])
        elif layout == ahrpt.LAYOUT and frame.words[5] & 63 == metop.AVHRR_CHANNEL:
            self._add_metop(frame.words.astype(np.uint8))

    def _add_metop(self, frame: NDArray[np.uint8]) -> None:
        pointer, zone = int.from_bytes(frame[12:14].tobytes()) & 0x7FF, frame[ZONE]
        self._stream = np.concatenate([self._stream, zone[:pointer]])[: metop.LINE_BYTES]
        if pointer < zone.size:
            if self._stream.size == metop.LINE_BYTES:
                words = unpack_ten_bit(self._stream[metop.WORDS_FROM_BYTE :])[metop.EARTH]
                self._keep(words[1::5], words[3::5])
            self._stream = zone[pointer:]

    def _add_meteor(self, piece: NDArray[np.uint8]) -> None:
        stream = self._stream = np.concatenate([self._stream, piece]).astype(np.uint8)
        if (starts := stream.size - meteor.LINE_BYTES) <= 0:
            return
        heads = np.ndarray((starts,), np.uint64, stream.data, strides=(1,))
        errors = np.bitwise_count(heads ^ np.frombuffer(meteor.LINE_SYNC, np.uint64))
        self._stream = stream[starts:]
        if errors.min() <= _MAX_SYNC_ERRORS:
            words = unpack_ten_bit(stream[errors.argmin() :][meteor.EARTH][None])
            bands = meteor.by_band(words)[:, 0].astype(np.int16)
            self._keep(bands[1], 1023 - bands[4 if bands[4].any() else 3])

    def _keep(self, *bands: NDArray[np.integer]) -> None:
        if self.count < _MAX_LINES:
            columns = np.linspace(0, bands[0].size - 1, WIDTH).astype(int)
            self._lines[self.count] = [each[columns] for each in bands]
            self.count += 1

    def grey(self, first: int, most: int) -> bytes:
        """A byte a pixel, stretched to suit all lines so far."""
        if first >= self.count:
            return b""
        sample = self._lines[: self.count : self.count // 64 + 1, :, ::4]
        low, middle, high = np.percentile(sample, [5, 80, 98], axis=(0, 2))
        band = int(middle[0] - low[0] < _DAYLIGHT_COUNTS)
        lines = self._lines[first : min(first + most, self.count), band]
        levels = np.clip((lines - low[band]) / (high[band] - low[band] + 1), 0, 1)
        return bytes((255 * levels ** (1 if band else 0.6)).astype(np.uint8).tobytes())
