import numpy as np
import pytest
from scipy.signal import fftconvolve

from seastar_sdr.simulator.radio.modulator import CUTOFF, TRANSITION_CHIPS, Modulator, to_chips
from tests.support import on_air, random_frames


def test_modulator_equals_oversampled_phase_modulation():
    fine, index_rad, offset = 64, np.radians(67.5), 0.08
    chips = to_chips(np.random.default_rng(0).integers(0, 2, 400, np.uint8))
    ramp = np.ones(round(TRANSITION_CHIPS * fine))
    phase_rad = index_rad * np.convolve(np.repeat(chips, fine), ramp / ramp.size, "same")
    lags = np.arange(-14 * 32, 14 * 32 + 1) / 32
    lowpass = np.sinc(2 * CUTOFF * lags) * np.kaiser(lags.size, 5)
    radio = lowpass / lowpass.sum() * np.exp(-2j * np.pi * offset * lags)
    expected = fftconvolve(np.exp(1j * phase_rad), radio, "same")[100 * fine :: 32][:1000]
    got = Modulator(2.0, index_rad, offset).modulate(chips, 100.0, 0.5, 1000)
    assert np.abs(got - expected).max() < 0.03


def test_ebn0_counts_the_data_power_in_the_recording():
    iq = on_air(random_frames(3), ebn0_db=10, carrier_hz=0, lead_s=0.5)
    noise = np.var(iq[:1_200_000])
    data = np.var(iq[1_200_000:]) - noise
    assert 10 * np.log10(data / 665_400 / (noise / 2.4e6)) == pytest.approx(10, abs=0.03)


def test_a_seed_fixes_the_recording():
    first, again, other = (on_air(random_frames(1), seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
