"""The textbook receiver in GNU Radio, to measure against: FILE.cf32 RATE OUT.bits.

Run it with the Python that has Debian's `gnuradio`. It writes one byte per bit and does no
frame sync. Its loops are set for a carrier within 60 kHz.
"""

import math
import sys

from gnuradio import analog, blocks, digital, filter, gr

BIT_RATE_HZ = 665_400
MAX_CARRIER_OFFSET_HZ = 60e3
# The loops' bandwidths are normalised, as GNU Radio takes them.
AGC_RATE = 1e-4
CARRIER_LOOP_BANDWIDTH = 0.005
TIMING_LOOP_BANDWIDTH = 0.002
TIMING_DAMPING = 1.0
TIMING_DETECTOR_GAIN = 1.0
MAX_PERIOD_ERROR_SAMPLES = 0.002
OUTPUT_SAMPLES_PER_BIT = 1


def manchester_taps(samples_per_bit: float) -> list[float]:
    """The matched filter: the share of each sample's interval that falls in either half of a bit."""
    half = samples_per_bit / 2

    def overlap(centre: float, low: float, high: float) -> float:
        return max(0.0, min(centre + 0.5, high) - max(centre - 0.5, low))

    reach = math.ceil(half)
    centres = [n + 0.5 for n in range(-reach, reach)]
    return [(overlap(c, 0, half) - overlap(c, -half, 0)) / samples_per_bit for c in centres]


def main(path: str, rate_hz: float, out_path: str) -> None:
    samples_per_bit = rate_hz / BIT_RATE_HZ
    reach_rad = 2 * math.pi * MAX_CARRIER_OFFSET_HZ / rate_hz
    flowgraph = gr.top_block()
    flowgraph.connect(
        blocks.file_source(gr.sizeof_gr_complex, path, False),
        analog.agc_cc(AGC_RATE, 1.0, 1.0),
        analog.pll_carriertracking_cc(CARRIER_LOOP_BANDWIDTH, reach_rad, -reach_rad),
        blocks.complex_to_imag(),
        filter.fir_filter_fff(1, manchester_taps(samples_per_bit)),
        digital.symbol_sync_ff(
            digital.TED_SIGNAL_TIMES_SLOPE_ML,
            samples_per_bit,
            TIMING_LOOP_BANDWIDTH,
            TIMING_DAMPING,
            TIMING_DETECTOR_GAIN,
            MAX_PERIOD_ERROR_SAMPLES,
            OUTPUT_SAMPLES_PER_BIT,
            digital.constellation_bpsk().base(),
        ),
        digital.binary_slicer_fb(),
        blocks.file_sink(gr.sizeof_char, out_path),
    )
    flowgraph.run()


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), sys.argv[3])
