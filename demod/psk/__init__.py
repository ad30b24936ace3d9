"""The demodulator for QPSK with root-raised-cosine pulses, as in MetOp's AHRPT.

In signal order: `symbol_timing` (Godard), `matched_filter` (polyphase), `carrier_recovery`
(fourth power, Viterbi & Viterbi) and `equaliser` (decision-directed). `demodulator` wires them.
"""
