"""What a decoder is given, and what it gives back."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from framing.store import FrameStore
from seastar_sdr.decoder.timeline import Timeline

Counts = NDArray[np.uint16]


@dataclass(frozen=True)
class Context:
    """What is known of a pass besides its frames."""

    near_time: datetime | None = None


@dataclass
class Summary:
    """The part of decoding that is cheap enough to do for every pass."""

    spacecraft: str | None
    timeline: Timeline | None
    details: dict[str, Any] = field(default_factory=dict)
    """Goes into the top level of report.json."""
    warnings: list[str] = field(default_factory=list)


class Decoder(Protocol):
    """One module per downlink."""

    def claims(self, store: FrameStore) -> bool:
        """Whether these frames are this downlink's, and not another's of the same framing."""
        ...

    def summarise(self, store: FrameStore, context: Context) -> Summary: ...

    def read_counts(self, store: FrameStore) -> Counts | None:
        """As (band, line, pixel), or None where the downlink carries no pictures."""
        ...
