"""Compile or load every numba kernel of the chain before a radio starts, which would not wait.

Short made-up signals are run through the real chain, so the kernels get the types of a real pass.
"""

from functools import cache

import numpy as np

from demod.block import IQ
from demod.conditioning import Conditioner
from framing import hrpt
from framing.frame import bits_to_signs, words_to_bits
from sdr.samples import FORMATS
from seastar_sdr.chain.chain import Chain
from seastar_sdr.chain.framings import Framing

# The kernels are the same at any bit rate. At this one, the frames fill few blocks.
_PM_BIT_RATE_HZ = 600e3
_PM_SAMPLES_PER_BIT = 4
_PM_FRAMES = 3
_MODULATION_INDEX_RAD = 1.18
_QPSK_SAMPLES_PER_SYMBOL = 2
# Enough for the QPSK demodulator to detect.
_QPSK_SYMBOLS = 40_000
_DEFRAMER_BITS = 1024


def _impaired_pm_signal() -> IQ:
    """HRPT with every impairment that has a kernel of its own. Each need only be plain to see."""
    rng = np.random.default_rng(0)
    words = rng.integers(0, 1024, (_PM_FRAMES, hrpt.FRAME_WORDS), np.uint16)
    hrpt.put_syncs(words)
    signs = bits_to_signs(words_to_bits(words, hrpt.WORD_BITS)).ravel()
    manchester_pulse = np.repeat([1, -1], _PM_SAMPLES_PER_BIT // 2)
    chips = np.outer(signs, manchester_pulse).ravel().astype(np.float32)

    n = np.arange(chips.size, dtype=np.float32)
    carrier_rad = 0.05 * n
    hum_rad = 3 * np.sin(n / 900)
    iq = np.exp(1j * (_MODULATION_INDEX_RAD * chips + carrier_rad + hum_rad))
    spur = np.exp(0.5j * n)
    noise = 0.4 * rng.standard_normal(2 * iq.size, np.float32).view(iq.dtype)
    iq += spur + noise
    narrowband_burst = 5 * np.exp(1j * n[:3000] ** 1.02)
    iq[200_000:203_000] += narrowband_burst
    pulse_sample = 300_000
    iq[pulse_sample] = 100
    dropped_samples = range(900_000, 900_013)
    return np.delete(iq, dropped_samples)


def _qpsk_signal_with_spur() -> IQ:
    symbols = np.random.default_rng(0).choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], _QPSK_SYMBOLS)
    iq = symbols.repeat(_QPSK_SAMPLES_PER_SYMBOL)
    spur = np.resize([1, 1j, -1, -1j], iq.size)
    return iq + spur


def _receive(iq: IQ, rate_hz: float, framing: Framing) -> None:
    conditioner = Conditioner(sample_rate_hz=rate_hz)
    chain = Chain(rate_hz, [framing])
    for block in (*conditioner.process(iq), *conditioner.flush()):
        chain.process(block)


@cache
def warm_up(*framings: Framing) -> None:
    for sample_format in FORMATS.values():
        sample_format.decode(
            np.zeros(sample_format.sample_bytes, np.uint8), np.empty(1, np.complex64)
        )
    pm_modulations = {each.modulation for each in framings if not each.keyings}
    for modulation in pm_modulations:
        stand_in = Framing(
            title="",
            bit_rate_hz=_PM_BIT_RATE_HZ,
            min_sample_rate_hz=0,
            modulation=modulation,
            code=lambda: hrpt,
        )
        _receive(_impaired_pm_signal(), _PM_SAMPLES_PER_BIT * _PM_BIT_RATE_HZ, stand_in)

    for framing in framings:
        code = framing.code()
        if framing.keyings:
            # QPSK uses every kernel that OQPSK does.
            plain = next(each for each in framing.keyings if not each.is_offset)
            rate_hz = _QPSK_SAMPLES_PER_SYMBOL * plain.symbol_rate_hz
            _receive(_qpsk_signal_with_spur(), rate_hz, framing)
            # Random symbols hold no frame, so error correction has not run yet.
            code.frame_from(np.ones(code.LAYOUT.frame_bits, np.int8))
        deframer = code.new_deframer()
        deframer.process(np.ones(_DEFRAMER_BITS, np.int8))
        deframer.flush()
