"""The demodulator for QPSK and offset QPSK with root-raised-cosine pulses, as in AHRPT and LRPT.

keying             The symbol rate, and whether Q is half a symbol late.
demodulator        The state machine: acquire, track, coast. Read this first.
acquisition        Where in the band a signal lies, and with which keying.
block_symbols      One block through the stages below, in signal order.
baseband           A narrow signal is filtered and decimated first.
notch              A pager within such a signal is cut out.
symbol_timing      The clock of QPSK (Godard).
offset_timing      The clock and frequency of OQPSK (squaring).
lines              The test for a spectral line in a power of the signal.
matched_filter     The root-raised-cosine filter, which runs on `demod.polyphase`.
carrier_recovery   Frequency and phase (Viterbi & Viterbi).
equaliser          Decision-directed, for QPSK.
symbol_rate        The symbol rate, where the sample rate is unknown.
"""
