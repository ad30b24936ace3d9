import numpy as np
import pytest

from demod.conditioning import Conditioner
from demod.pm.demodulator import PmDemodulator
from demod.pm.soft_decisions import LLR_STEPS_PER_NAT
from framing.frame import words_to_bits
from tests.support import BIT_RATE_HZ, on_air, random_frames


def demodulate(iq, rate_hz=2.4e6):
    conditioner = Conditioner(sample_rate_hz=rate_hz)
    demodulator = PmDemodulator(
        sample_rate_hz=rate_hz,
        bit_rates_hz=[each for each in (BIT_RATE_HZ, 57_690, 8320) if each < rate_hz / 2],
    )
    soft, signals = [], []
    for block in [*conditioner.process(iq), *conditioner.flush()]:
        soft += demodulator.process(block, confirmed=True)
        signals.append(demodulator.signal)
    return soft, signals


def test_soft_bits_are_true_log_likelihood_ratios():
    sent = random_frames(6)
    llr = np.concatenate([each.llr for each in demodulate(on_air(sent, ebn0_db=0))[0]])
    signs = 2.0 * words_to_bits(sent, 10).ravel()[: llr.size] - 1
    agreed = llr[: signs.size] * signs
    agreed *= np.sign(agreed.mean())
    for steps in (2, 8, 16):
        odds = np.count_nonzero(agreed == steps) / np.count_nonzero(agreed == -steps)
        assert np.log(odds) == pytest.approx((steps - 0.5) / LLR_STEPS_PER_NAT, rel=0.1)


@pytest.mark.parametrize(
    "bit_rate_hz, rate_hz", [(BIT_RATE_HZ, 2.4e6), (57_690, 2.4e6), (8320, 2.4e6), (8320, 48e3)]
)
def test_bit_rate_carrier_and_level_are_measured(bit_rate_hz, rate_hz):
    words = np.random.default_rng(0).integers(0, 256, (1, bit_rate_hz // 8), np.uint8)
    iq = on_air(words, 8, bit_rate_hz, rate_hz=rate_hz, ebn0_db=7, carrier_hz=-5432)
    signal = demodulate(iq, rate_hz)[1][2]
    assert signal.locked and signal.bit_rate_hz == bit_rate_hz
    assert signal.carrier_hz == pytest.approx(-5432, abs=10)
    assert 10 * np.log10(signal.ebn0) == pytest.approx(7, abs=0.6)


def test_a_signal_is_measured_before_it_can_be_locked():
    signal = demodulate(on_air(random_frames(4), ebn0_db=-10))[1][1]
    assert 10 * np.log10(signal.ebn0) == pytest.approx(-10, abs=2)
