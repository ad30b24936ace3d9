"""What a decoder is given besides the frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from seastar_sdr.reception_log import ReceptionLog, RecordedClock
from seastar_sdr.tracking.orbit import Elements
from seastar_sdr.tracking.site import Site


@dataclass(frozen=True)
class Context:
    """What is known of a pass besides its frames."""

    near_time: datetime | None = None
    """Within half a day of the pass; for downlinks that send no date or no year."""
    elements: Sequence[Elements] = ()
    time_offset_s: float = 0.0
    year: int | None = None
    is_date_given: bool = False
    recorded: RecordedClock | None = None
    site: Site | None = None
    wanted: str | None = None
    """The satellite that the user named."""
    noted: str | None = None
    """The one that another program took it for."""
    reception_log: ReceptionLog | None = None
    """What reception measured, such as the carrier's Doppler curve."""
    corrected_by_s: float = 0.0
    """What the witnesses have already added to the times. They are corrected only once."""
