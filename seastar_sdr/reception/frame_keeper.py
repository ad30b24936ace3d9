"""Store frames as they come, each kind in a file of its own, until the disk is full."""

from collections.abc import Iterable, Sequence
from itertools import groupby, islice
from pathlib import Path

from framing.frame import Frame
from framing.storage.soft_store import SoftStore
from framing.storage.store import FrameStore, Layout, new_store
from seastar_sdr.chain.chain import Arrival
from seastar_sdr.chain.framings import Framing
from seastar_sdr.reception_log import RecordedClock

# The display's bit error rate is taken over this many known bits, which resolves about 0.01%.
_RECENT_SYNC_BITS = 12_000
# So many frames at most are written at once.
_BATCH_FRAMES = 128


class FrameKeeper:
    """With no folder, nothing is written for the user."""

    def __init__(
        self, folder: Path | None, clock: RecordedClock | None, *, keeps_soft_bits: bool
    ) -> None:
        self._folder = folder
        self._keeps_soft_bits = keeps_soft_bits
        self._epoch_s = clock.start.timestamp() if clock else 0.0
        self._stores: dict[Framing, FrameStore] = {}
        self._latest_store: FrameStore | None = None
        self.frames = 0
        self.failure: str | None = None
        """Why frames could no longer be written."""

    @property
    def stores(self) -> list[FrameStore]:
        return [store for store in self._stores.values() if len(store)]

    def _path_for(self, layout: Layout) -> Path | None:
        name = layout.file_name_after(store.layout for store in self._stores.values())
        return self._folder and self._folder / name

    def _add_store(self, framing: Framing, first_frame: Frame) -> FrameStore:
        layout = framing.code().LAYOUT
        store = new_store(layout, self._path_for(layout), self._epoch_s)
        self._stores[framing] = store
        if self._keeps_soft_bits and first_frame.llr is not None:
            store.soft = SoftStore(self._folder, layout.frame_bits)
        return store

    def _write(self, batch: Sequence[Arrival]) -> None:
        """Frames of one kind."""
        frames = [each.frame for each in batch]
        try:
            store = self._stores.get(batch[0].framing)
            if store is None:
                store = self._add_store(batch[0].framing, frames[0])
            store.extend(frames, [each.time_s for each in batch])
        except OSError as error:
            if len(batch) > 1:
                # The first of them may still fit.
                for arrival in batch:
                    self.keep([arrival])
                return
            self.failure = (
                f"Frames could not be written ({error.strerror}). Those before are kept. "
                "Free some space, or choose another folder with -o."
            )
            return
        self.frames += len(frames)
        self._latest_store = store

    def keep(self, arrivals: Iterable[Arrival]) -> None:
        for _, of_one_kind in groupby(arrivals, key=lambda each: each.framing):
            while self.failure is None and (batch := list(islice(of_one_kind, _BATCH_FRAMES))):
                self._write(batch)
            if self.failure:
                return

    def recent_bit_error_rate(self) -> float | None:
        """Measured on the sync words of the latest frames."""
        if self._latest_store is None:
            return None
        return self._latest_store.recent_error_rate(_RECENT_SYNC_BITS)
