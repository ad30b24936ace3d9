"""Compile or load every kernel of the chain before a radio starts, which would not wait."""

from functools import cache

import numpy as np

from demod.block import IQ
from demod.conditioning import Conditioner
from framing import hrpt
from framing.frame import bits_to_signs, words_to_bits
from seastar_sdr.chain.chain import Chain
from seastar_sdr.chain.framings import Framing

_SAMPLES_PER_BIT = 4


def _troubled_signal() -> IQ:
    """Three frames with every fault that has a kernel of its own."""
    rng = np.random.default_rng(0)
    words = rng.integers(0, 1024, (3, hrpt.FRAME_WORDS), np.uint16)
    hrpt.put_syncs(words)
    signs = bits_to_signs(words_to_bits(words, hrpt.WORD_BITS)).ravel()
    chips = np.outer(signs, np.repeat([1, -1], _SAMPLES_PER_BIT // 2)).ravel().astype(np.float32)
    samples = np.arange(chips.size, dtype=np.float32)
    iq = np.exp(1j * (1.18 * chips + 0.05 * samples + 3 * np.sin(samples / 900)))
    iq += np.exp(0.5j * samples) + 0.4 * rng.standard_normal(2 * iq.size, np.float32).view(iq.dtype)
    iq[200_000:203_000] += 5 * np.exp(1j * samples[:3000] ** 1.02)
    iq[300_000] = 100
    return np.delete(iq, range(900_000, 900_013))


@cache
def warm_up(*framings: Framing) -> None:
    for modulation in {each.modulation for each in framings if not each.symbol_rate_hz}:
        # At any other bit rate the kernels are the same, but there would be more blocks.
        stand_in = Framing("", 600e3, 0, modulation, lambda: hrpt)
        rate_hz = _SAMPLES_PER_BIT * stand_in.bit_rate_hz
        conditioner, chain = Conditioner(sample_rate_hz=rate_hz), Chain(rate_hz, [stand_in])
        for block in (*conditioner.process(_troubled_signal()), *conditioner.flush()):
            chain.process(block)
    for framing in (each for each in framings if each.symbol_rate_hz):
        rate_hz = 2 * (framing.symbol_rate_hz or 0)
        corners = np.random.default_rng(0).choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], 40_000)
        conditioner, chain = Conditioner(sample_rate_hz=rate_hz), Chain(rate_hz, [framing])
        for block in (
            *conditioner.process(corners.repeat(2) + np.resize([1, 1j, -1, -1j], 80_000)),
            *conditioner.flush(),
        ):
            chain.process(block)
        framing.code().frame_from(np.ones(framing.code().LAYOUT.frame_bits, np.int8))
    for deframer in (each.code().new_deframer() for each in framings):
        deframer.process(np.ones(1024, np.int8))
        deframer.flush()
