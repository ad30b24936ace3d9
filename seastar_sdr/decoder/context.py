"""What a decoder is given besides the frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from seastar_sdr.reception_log import ReceptionLog, RecordedClock
from seastar_sdr.tracking.orbit import Elements
from seastar_sdr.tracking.site import Site


@dataclass(frozen=True)
class DecoderContext:
    """What is known of a pass besides its frames."""

    near_time: datetime | None = None
    """A time within half a day of the pass, for downlinks that send no date or no year."""
    elements: Sequence[Elements] = ()
    """Orbital elements, of any satellites."""
    are_elements_given: bool = True
    """Whether they are the user's, and not from the cache."""
    time_offset_s: float = 0.0
    """What the user says to add to the spacecraft's clock."""
    year: int | None = None
    is_date_given: bool = False
    """Whether `near_time` is from --date, and not from the input's own clock."""
    recorded: RecordedClock | None = None
    site: Site | None = None
    wanted: str | None = None
    """The satellite that the user named."""
    noted: str | None = None
    """The satellite that the program which made the input took it for."""
    reception_log: ReceptionLog | None = None
    """What reception measured, such as the carrier's Doppler curve."""
    corrected_by_s: float = 0.0
    """What the check of time and place has already added to the times. It corrects them once."""
