"""The part of a date that the frames do not carry, and what else it might have been."""

from datetime import UTC, datetime

from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.model import Summary
from seastar_sdr.decoder.timing.timeline import to_datetime
from seastar_sdr.tracking.satellites import BY_NUMBER

DAY_S = 86_400.0
# Further off, some days have nearly the same ground track, and the coast cannot tell them apart.
_DAYS_EITHER_WAY = 6
NEAR_DAYS_S = tuple(DAY_S * days for days in range(-_DAYS_EITHER_WAY, _DAYS_EITHER_WAY + 1) if days)
"""Even a clock that gives its own date may be out by whole days."""


def guess_warning(summary: Summary, context: DecoderContext) -> str | None:
    """Where that part came from no better source than a file's modification time."""
    part = summary.unsent_date_part
    recorded = context.recorded
    if part is None or recorded is None or recorded.kind in ("utc", "local", "piped"):
        return None
    if context.is_date_given or (part == "year" and context.year):
        return None
    if summary.timeline is None or not summary.timeline.dated:
        return None
    return f"The {part} is a guess, from when the file was last changed. --{part} gives it."


def other_dates_s(summary: Summary, context: DecoderContext, stated_s: float) -> list[float]:
    """Offsets to the days or years near the stated one and the elements' epoch, the least first."""
    part = summary.unsent_date_part
    if part is None:
        return []
    epochs_s = [
        each.epoch_s
        for each in context.elements
        if each.number in BY_NUMBER and summary.spacecraft in (None, BY_NUMBER[each.number].name)
    ]
    stated_year = to_datetime(stated_s).year
    years = {stated_year - 1, stated_year + 1, *(to_datetime(each).year for each in epochs_s)}
    new_year = datetime(stated_year, 1, 1, tzinfo=UTC)
    offsets_days = {(new_year.replace(year=year) - new_year).days for year in years}
    if part == "date":
        nearest_epoch_s = min(epochs_s, key=lambda each: abs(each - stated_s), default=stated_s)
        days_to_epoch = round((nearest_epoch_s - stated_s) / DAY_S)
        for middle in (0, days_to_epoch):
            offsets_days.update(range(middle - _DAYS_EITHER_WAY, middle + _DAYS_EITHER_WAY + 1))
    return [DAY_S * days for days in sorted(offsets_days - {0}, key=abs)]
