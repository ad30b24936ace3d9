"""SeaStar's contingency mode. What its packets mean was never published."""

from framing.storage.store import FrameStore
from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.model import Summary


def claims(store: FrameStore) -> bool:
    return True


def summarise(store: FrameStore, context: DecoderContext) -> Summary:
    return Summary(spacecraft="SeaStar", timeline=None)


def new_line_reader() -> None:
    return None
