import numpy as np
import pytest

from demod import snr

COUNT = 200_000
AMPLITUDE = 3.0


@pytest.mark.parametrize("ebn0_db", [2, 8, 15])
def test_every_method_measures_the_same_signal(ebn0_db):
    rng = np.random.default_rng(0)
    sigma = AMPLITUDE / np.sqrt(2 * 10 ** (ebn0_db / 10))
    noise = sigma * rng.standard_normal(2 * COUNT).view(np.complex128)
    y = AMPLITUDE * rng.choice([-1, 1], COUNT) + noise

    amplitude, variance = snr.m2m4(y.real.astype(np.float32))
    by_m2m4 = snr.signal_to_noise(amplitude**2, 2 * variance)

    signal, variance, is_valid = snr.m1m2(np.abs(y.real).mean(), np.square(y.real).mean())
    assert is_valid
    by_m1m2 = snr.signal_to_noise(signal, 2 * variance)

    sums = np.square(y * np.exp(1j)).reshape(-1, 64).sum(axis=1)
    signal = snr.signal_by_squares(np.vdot(sums[:-1], sums[1:]), sums.size)
    by_squares = snr.signal_to_noise(signal, snr.noise_by_squares(signal, np.vdot(y, y).real))

    assert 10 * np.log10([by_m2m4, by_m1m2, by_squares]) == pytest.approx(ebn0_db, abs=0.2)


def test_silence_and_a_noiseless_signal_give_finite_ratios():
    assert snr.signal_to_noise(0, 0) == 0
    assert snr.signal_to_noise(-1, 1) == 0
    assert snr.signal_to_noise(1, 0) == pytest.approx(1e5)
