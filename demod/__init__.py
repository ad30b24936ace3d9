"""IQ samples to soft bits, by feedforward estimation on overlapping blocks.

    IQ -> conditioning -> pm.demodulator  (Manchester on a residual carrier) -> soft bits
                       -> psk.demodulator (QPSK and offset QPSK)             -> soft bits

There are no tracking loops. Frequency, timing and phase are estimated from a whole block and then
applied to it, so nothing has to pull in. docs/design.md has the block diagram.

`block` and `results` define what goes in and comes out. Both demodulators use `interference`,
`polyphase`, `spectrum` and `snr`.
"""
