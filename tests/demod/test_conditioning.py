from concurrent.futures import ThreadPoolExecutor

import numpy as np

from demod.conditioning import Conditioner

RATE_HZ = 240e3
PULSE_SPACING = 7001


def noise_with_pulses():
    iq = np.random.default_rng(0).standard_normal(400_000, np.float32).view(np.complex64)
    iq[PULSE_SPACING::PULSE_SPACING] = 40
    return iq + 5


def conditioned(iq):
    conditioner = Conditioner(sample_rate_hz=RATE_HZ)
    return [*conditioner.process(iq), *conditioner.flush()]


def test_blocks_come_without_dc_or_pulses():
    blocks = conditioned(noise_with_pulses())
    stream = np.concatenate([each.samples[each.core_start : each.core_stop] for each in blocks])
    assert abs(stream.mean()) < 0.02
    assert np.abs(stream[PULSE_SPACING::PULSE_SPACING]).max() < 1
    assert all([found.kind for found in each.interference] == ["pulses"] for each in blocks)


def test_blocks_are_the_same_on_any_thread_and_in_any_order():
    iq = rest = noise_with_pulses()
    conditioner = Conditioner(sample_rate_hz=RATE_HZ)
    pending = []
    while count := min(rest.size, conditioner.vacancy.size, 777):
        conditioner.vacancy[:count] = rest[:count]
        rest = rest[count:]
        if block := conditioner.commit(count):
            pending.append(block)
    pending.append(conditioner.commit_last())
    with ThreadPoolExecutor(1) as other_thread:
        for block in pending[::-2]:
            other_thread.submit(block.finish).result()
    for block, expected in zip(pending, conditioned(iq), strict=True):
        np.testing.assert_array_equal(block.finish().samples, expected.samples)
        assert block.finish().interference == expected.interference
