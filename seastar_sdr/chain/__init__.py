"""IQ to frames: `demod` and `framing`, wired together."""
