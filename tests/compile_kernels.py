"""Fill numba's cache before the test workers start, or each would compile the same kernels.

`python -m tests.compile_kernels` does it in two processes that share few kernels. A kernel that
they miss is compiled by the first test that needs it.

`tune_process` has to run before numba is imported, so the functions do their own importing.
"""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from seastar_sdr.cli.startup import tune_process


def warm_up_chain(*, is_qpsk):
    from seastar_sdr.chain.warm_up import warm_up
    from seastar_sdr.downlinks import candidates, framings_of

    framings = framings_of(candidates(None))
    warm_up(*(framing for framing in framings if bool(framing.keyings) == is_qpsk))


def simulate_and_decode(downlink):
    """Transmit some frames, and decode them with bit errors so that repair has work to do."""
    from seastar_sdr import receive
    from seastar_sdr.downlinks import DOWNLINKS
    from seastar_sdr.simulator.radio.channel import RadioChannel, transmit
    from seastar_sdr.simulator.recording import TRANSMITTERS, Scenario
    from tests.support import flip_bits, simulated_frames

    scenario = Scenario(downlink, duration_s=0.5)
    next(transmit(scenario.bits(), DOWNLINKS[downlink].bit_rate_hz, RadioChannel(rate_hz=3e6)))

    sent = simulated_frames(downlink, scenario.duration_s)
    with tempfile.TemporaryDirectory() as folder:
        frames, tle = Path(folder, "frames"), Path(folder, "tle")
        flip_bits(sent, 0.002, word_bits=scenario.layout.word_bits).tofile(frames)
        tle.write_text(scenario.flight().tle())
        day = TRANSMITTERS[downlink].day
        receive(frames, tle=tle, date=day, output=Path(folder, "out"), products="swath,geotiff")


def compile_phase_modulation_chain():
    """This is the longer job."""
    warm_up_chain(is_qpsk=False)


def compile_the_rest():
    for downlink in ("seastar", "meteor", "metop"):
        simulate_and_decode(downlink)
    # Last, so that the other process has by now compiled the stages that both chains begin with.
    warm_up_chain(is_qpsk=True)


if __name__ == "__main__":
    jobs = (compile_phase_modulation_chain, compile_the_rest)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(len(jobs), context, initializer=tune_process) as pool:
        for running in [pool.submit(job) for job in jobs]:
            running.result()
