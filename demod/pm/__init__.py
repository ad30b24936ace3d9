"""The demodulator for Manchester (Bi-Phase-L) data on a residual carrier: PCM/PM/Bi-phase.

    s(t) = A (cos β + j m(t) sin β) exp(j θ(t)),  with m(t) = ±1 and β = 67.5° for HRPT

The data is BPSK, in quadrature with the carrier. Each bit is two chips of opposite sign.

    demodulator      The lock state machine. Start here.
    carrier_search   Acquisition of the carrier and the bit rate, by a squaring detector.
    block_bits       One block through the next four stages.
    bit_timing       Square-law (Oerder-Meyr) timing.
    matched_filter   The Manchester matched filter, which runs on `demod.polyphase`.
    carrier_phase    Squaring (Viterbi & Viterbi) phase estimate; `phase_noise` if that fails.
    soft_decisions   Log-likelihood ratios.
    equaliser        A decision-directed MMSE equaliser.
    mitigation       Which of equaliser, spur canceller and notch filter to use.
    tuning           The settings that pass from block to block.
    bit_period       Blind estimation of the bit rate, for recordings of unknown sample rate.

Outputs are summed over two lengths: an *octet* is 8 bits, and a *group* is 32 or 64.
"""
