"""The textbook receiver in GNU Radio, to measure against: FILE.cf32 RATE OUT.bits.

Run it with the Python that has Debian's `gnuradio`. It writes one byte per bit and does no
frame sync. Its loops are set for a carrier within 60 kHz.
"""

import math
import sys

from gnuradio import analog, blocks, digital, filter, gr

BIT_RATE_HZ = 665_400


def manchester_taps(samples_per_bit):
    """The share of each sample's interval that falls in either half of the bit."""
    half = samples_per_bit / 2

    def overlap(centre, low, high):
        return max(0.0, min(centre + 0.5, high) - max(centre - 0.5, low))

    reach = math.ceil(half)
    centres = [n + 0.5 for n in range(-reach, reach)]
    return [(overlap(c, 0, half) - overlap(c, -half, 0)) / samples_per_bit for c in centres]


def main(path, rate_hz, out_path):
    samples_per_bit = rate_hz / BIT_RATE_HZ
    reach_rad = 2 * math.pi * 60e3 / rate_hz
    flowgraph = gr.top_block()
    flowgraph.connect(
        blocks.file_source(gr.sizeof_gr_complex, path, False),
        analog.agc_cc(1e-4, 1.0, 1.0),
        analog.pll_carriertracking_cc(0.005, reach_rad, -reach_rad),
        blocks.complex_to_imag(),
        filter.fir_filter_fff(1, manchester_taps(samples_per_bit)),
        digital.symbol_sync_ff(
            digital.TED_SIGNAL_TIMES_SLOPE_ML,
            samples_per_bit,
            0.002,
            1.0,
            1.0,
            0.002,
            1,
            digital.constellation_bpsk().base(),
        ),
        digital.binary_slicer_fb(),
        blocks.file_sink(gr.sizeof_char, out_path),
    )
    flowgraph.run()


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), sys.argv[3])
