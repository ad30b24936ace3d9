"""CCSDS channel coding: Viterbi, Reed-Solomon, and the frames that they protect."""
