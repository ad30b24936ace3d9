"""SeaStar's contingency mode. What its packets mean was never published."""

from framing.store import FrameStore
from seastar_sdr.decoder.model import Context, Summary


def claims(store: FrameStore) -> bool:
    return True


def summarise(store: FrameStore, context: Context) -> Summary:
    return Summary("SeaStar", None)


def read_counts(store: FrameStore) -> None:
    return None


def decode(store: FrameStore, summary: Summary, context: Context) -> None:
    return None
