"""Draw the signal at each stage of the HRPT demodulator, for docs/design.md.

python -m benchmarks.stages [docs/stages.png]

A simulated signal goes through the receiver's own chain. One block is then taken through the same
stages again, with the carrier that the chain found, to show what lies between them.
"""

import io
import sys
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from demod.block import IQ, Block, Complexes
from demod.conditioning import Conditioner
from demod.pm.bit_timing import ClockSegment
from demod.pm.block_bits import BlockBits, demodulate_block
from demod.pm.carrier_phase import estimate_phase
from demod.pm.matched_filter import MatchedFilter, OutputGroups
from demod.pm.soft_decisions import LLR_STEPS_PER_NAT
from demod.pm.tuning import Tuning
from demod.results import SignalEstimate
from demod.spectrum import measure_spectrum
from seastar_sdr.chain.chain import Chain
from seastar_sdr.downlinks import candidates, framings_of
from seastar_sdr.simulator.radio.disturbances import Pulses
from tests.support import on_air, random_frames

RATE_HZ = 2.4e6
CHANNEL = {
    "rate_hz": RATE_HZ,
    "ebn0_db": 6,
    "carrier_hz": 31e3,
    "drift_hz_per_s": 400,
    "disturbances": (Pulses(25, 2e-6, 500),),
}
FRAMES = 5
# The second block lies wholly within the signal.
SHOWN_BLOCK = 1
SHOWN_SAMPLES = 12_000
SHOWN_POINTS = 2500
TIMING_BITS = 4096
# A small palette keeps the file small.
COLOURS = 32
BEFORE = "0.7"
AFTER = "tab:blue"
ESTIMATE = "tab:red"


def receive_block(iq: IQ) -> tuple[Block, SignalEstimate]:
    """The block to show, and what the chain measured in it."""
    conditioner = Conditioner(sample_rate_hz=RATE_HZ)
    chain = Chain(RATE_HZ, framings_of(candidates(None)))
    blocks = list(conditioner.process(iq))[: SHOWN_BLOCK + 1]
    for block in blocks:
        chain.process(block)
    signal = chain.demodulator.signal
    if signal is None or not chain.in_sync:
        raise SystemExit("The chain did not reach frame sync on the simulated signal.")
    return blocks[-1], signal


def draw_conditioning(axes: Axes, iq: IQ, block: Block) -> None:
    raw = iq[block.core.start :][:SHOWN_SAMPLES]
    conditioned = block.samples[block.core_start :][:SHOWN_SAMPLES]
    time_ms = 1e3 * np.arange(SHOWN_SAMPLES) / RATE_HZ
    for samples, colour, label in ((raw, BEFORE, "received"), (conditioned, AFTER, "conditioned")):
        magnitude = np.abs(samples)
        axes.plot(time_ms, magnitude / np.median(magnitude), color=colour, lw=0.8, label=label)
    axes.set(title="1. Pulse blanking", xlabel="Time (ms)", ylabel="Magnitude / median")
    axes.legend(loc="center right")


def draw_spectrum(axes: Axes, block: Block, signal: SignalEstimate) -> None:
    spectrum = measure_spectrum(block.samples, RATE_HZ)
    density_db = 10 * np.log10(spectrum.density / spectrum.noise_density)
    frequency_khz = (np.arange(density_db.size) - density_db.size // 2) * spectrum.bin_hz / 1e3
    axes.plot(frequency_khz, density_db, color=AFTER, lw=0.5)
    peak = signal.carrier_hz / 1e3, density_db.max()
    axes.plot(*peak, "v", color=ESTIMATE)
    label = f"carrier found,\n{signal.carrier_hz / 1e3:+.1f} kHz"
    axes.annotate(label, peak, xytext=(8, 0), textcoords="offset points", va="top", color=ESTIMATE)
    axes.set(title="2. Spectrum", xlabel="Frequency (kHz)", ylabel="Density over the floor (dB)")


def draw_timing(axes: Axes, matched: MatchedFilter, clock: ClockSegment, block: Block) -> None:
    first = clock.first_bit_from(block.core_start)
    # Each probe gives eight offsets. Four of them, interleaved, make a smooth curve.
    starts_bits = -0.75 + np.arange(4) / 32
    power = matched.power_by_offset(first + starts_bits * clock.period, TIMING_BITS).T.ravel()
    offsets_bits = -0.75 + np.arange(2 * power.size) / power.size
    axes.plot(offsets_bits, np.tile(power, 2) / power.max(), color=AFTER)
    axes.axvline(0, color=ESTIMATE, label="timing found")
    axes.set(title="3. Bit timing", xlabel="Offset (bits)", ylabel="Matched filter's power")
    axes.set(xlim=(-0.75, 0.75), ylim=(0, 1.05))
    axes.legend(loc="lower right")


def draw_phase(axes: Axes, groups: OutputGroups, phasors: Complexes, bit_rate_hz: float) -> None:
    time_ms = 1e3 * np.arange(groups.group_count) * groups.width / bit_rate_hz
    estimate_rad = np.unwrap(-np.angle(phasors))
    # Each group's own phase is known only to 180°, so it is drawn on the estimate's branch.
    measured_rad = estimate_rad + np.angle(groups.squares * phasors**2) / 2
    axes.plot(time_ms, np.degrees(measured_rad), ".", color=BEFORE, ms=2, label="each 64 bits")
    axes.plot(time_ms, np.degrees(estimate_rad), color=ESTIMATE, lw=0.6, label="smoothed")
    axes.set(title="4. Carrier phase", xlabel="Time (ms)", ylabel="Phase (degrees)")
    axes.legend()


def draw_constellation(axes: Axes, groups: OutputGroups, phasors: Complexes) -> None:
    stride = groups.group_count * groups.width // SHOWN_POINTS
    before = groups.flattened()[::stride]
    after = before * np.repeat(phasors, groups.width)[::stride]
    scale = np.abs(after.real).mean()
    for points, colour, label in ((before, BEFORE, "before"), (after, AFTER, "after")):
        axes.plot(points.real / scale, points.imag / scale, ".", color=colour, ms=2, label=label)
    axes.set(title="5. Phase correction", xlabel="In phase", ylabel="Quadrature")
    axes.set(xlim=(-2.6, 2.6), ylim=(-2.2, 2.6))
    axes.legend(loc="upper center", ncols=2, markerscale=4)


def draw_soft_bits(axes: Axes, bits: BlockBits) -> None:
    # The two ends hold the values that were clipped, and are left out.
    values = np.r_[-126:0, 1:127]
    counts = np.bincount(bits.llr.astype(int) + 128, minlength=256)[values + 128]
    axes.fill_between(values / LLR_STEPS_PER_NAT, counts, color=AFTER)
    title = f"6. Soft bits, Eb/N0 {10 * np.log10(bits.ebn0):.1f} dB"
    axes.set(title=title, xlabel="Log-likelihood ratio", ylabel="Bits")


def main() -> None:
    iq = on_air(random_frames(FRAMES), **CHANNEL)
    block, signal = receive_block(iq)
    bits = demodulate_block(block, RATE_HZ, Tuning(signal.bit_rate_hz, signal.carrier_hz), None)
    matched = bits.matched
    clock = bits.segments[0].shifted(-block.first_sample)
    groups = matched.bit_groups(clock.anchor, clock.period, bits.segment_bits[0])
    track, _ = estimate_phase(groups, partial(matched.residual_carrier, clock.anchor, clock.period))

    figure = Figure(figsize=(11, 6), layout="constrained")
    panels = figure.subplots(2, 3).ravel()
    draw_conditioning(panels[0], iq, block)
    draw_spectrum(panels[1], block, signal)
    draw_timing(panels[2], matched, clock, block)
    draw_phase(panels[3], groups, track.phasors, signal.bit_rate_hz)
    draw_constellation(panels[4], groups, track.phasors)
    draw_soft_bits(panels[5], bits)

    picture = io.BytesIO()
    figure.savefig(picture, dpi=90)
    path = sys.argv[1] if len(sys.argv) > 1 else "stages.png"
    reduced = Image.open(picture).convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE)
    reduced.save(path, optimize=True)


if __name__ == "__main__":
    main()
