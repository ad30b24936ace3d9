"""Store frames as they come, each kind in a file of its own, until the disk is full."""

from collections import deque
from collections.abc import Iterable
from pathlib import Path

from framing.frame import Frame
from framing.storage.soft_store import SoftStore
from framing.storage.store import FrameStore, new_store
from seastar_sdr.chain.chain import Arrival
from seastar_sdr.chain.framings import Framing
from seastar_sdr.reception_log import RecordedClock

# The display's bit error rate is taken over this many known bits, which resolves about 0.01%.
_RECENT_SYNC_BITS = 12_000


class FrameKeeper:
    """With no folder, nothing is written for the user."""

    def __init__(
        self, folder: Path | None, clock: RecordedClock | None, *, keeps_soft_bits: bool
    ) -> None:
        self._folder = folder
        self._keeps_soft_bits = keeps_soft_bits
        self._epoch_s = clock.start.timestamp() if clock else 0.0
        self._stores: dict[Framing, FrameStore] = {}
        # For each of the latest frames: the wrong bits among its known bits, and their number.
        self._recent_syncs: deque[tuple[int, int]] = deque()
        self.frames = 0
        self.failure: str | None = None
        """Why frames could no longer be written."""

    @property
    def stores(self) -> list[FrameStore]:
        return [store for store in self._stores.values() if len(store)]

    def _path_for(self, file_name: str) -> Path | None:
        if self._folder is None:
            return None
        # Two framings may call their files the same.
        if any(store.layout.file_name == file_name for store in self._stores.values()):
            return self._folder / f"more_{file_name}"
        return self._folder / file_name

    def _add_store(self, framing: Framing, first_frame: Frame) -> FrameStore:
        layout = framing.code().LAYOUT
        store = new_store(layout, self._path_for(layout.file_name), self._epoch_s)
        self._stores[framing] = store
        self._recent_syncs = deque(maxlen=_RECENT_SYNC_BITS // max(first_frame.sync_bits, 1))
        if self._keeps_soft_bits and first_frame.llr is not None:
            store.soft = SoftStore(self._folder, layout.frame_bits)
        return store

    def keep(self, frame: Frame, time_s: float, framing: Framing) -> None:
        try:
            store = self._stores.get(framing)
            if store is None:
                store = self._add_store(framing, frame)
            store.append(frame, time_s)
        except OSError as error:
            self.failure = (
                f"Frames could not be written ({error.strerror}). Those before are kept. "
                "Free some space, or choose another folder with -o."
            )
            return
        self.frames += 1
        self._recent_syncs.append((frame.sync_errors, frame.sync_bits))

    def keep_all(self, arrivals: Iterable[Arrival]) -> None:
        for arrival in arrivals:
            if self.failure is None:
                self.keep(arrival.frame, arrival.time_s, arrival.framing)

    def recent_bit_error_rate(self) -> float | None:
        """Measured on the sync words of the latest frames."""
        errors = sum(errors for errors, _ in self._recent_syncs)
        bits = sum(bits for _, bits in self._recent_syncs)
        return errors / bits if bits else None
