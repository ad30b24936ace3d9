"""The CCSDS Reed-Solomon (255, 223) code, with four codewords interleaved byte by byte.

It corrects up to 16 wrong bytes in each codeword. The field is GF(256), built on
x^8 + x^7 + x^2 + x + 1 with the root α. The generator's 32 roots are β^112 to β^143, for β = α^11.
The standard sends bytes in Berlekamp's dual basis, which is converted for the arithmetic. Meteor-M
sends them in the conventional one.

Decoding is the textbook's: syndromes, Berlekamp-Massey for the error locator, a Chien search for
its roots, and Forney's formula for the error values. We depart in one way. The syndromes come from
the remainder that the encoder leaves, since that is fast to find, and is zero for most codewords.

In and out: rows of 1,020 bytes, of which the last 128 are check bytes, changed in place.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from framing.frame import Bytes

_INTERLEAVE_DEPTH = 4
_DATA_BYTES = 223
_CHECK_BYTES = 32
# Also the number of non-zero elements in the field, so exponents are taken modulo this.
_CODEWORD_BYTES = 255
_FIELD_POLYNOMIAL = 0x187
_BETA_EXPONENT = 11
_FIRST_ROOT = 112


def _basis_change(bit_images_hex: str) -> Bytes:
    """The table of a linear map on bytes, from what it makes of each bit, lowest first."""
    bit_images = np.frombuffer(bytes.fromhex(bit_images_hex), np.uint8)
    bits = np.arange(256)[:, None] >> np.arange(8) & 1
    return np.bitwise_xor.reduce(bits * bit_images, axis=1).astype(np.uint8)


def _powers_of_beta() -> NDArray[np.int64]:
    powers_of_alpha = [1]
    for _ in range(_CODEWORD_BYTES - 1):
        power = powers_of_alpha[-1] << 1
        if power > 0xFF:
            power ^= _FIELD_POLYNOMIAL
        powers_of_alpha.append(power)
    return np.array(powers_of_alpha)[_BETA_EXPONENT * np.arange(_CODEWORD_BYTES) % _CODEWORD_BYTES]


class Basis(NamedTuple):
    """Tables from a byte as it is sent to the conventional basis, and back."""

    from_sent: Bytes
    to_sent: Bytes


DUAL_BASIS = Basis(_basis_change("CCAC79F0FD2E42C5"), _basis_change("7BAF99FA86ECEF8D"))
CONVENTIONAL_BASIS = Basis(np.arange(256, dtype=np.uint8), np.arange(256, dtype=np.uint8))
# Exponentials and logarithms to the base β, and the multiplication table.
_EXP = _powers_of_beta()
_LOG = np.zeros(256, np.int64)
_LOG[_EXP] = np.arange(_CODEWORD_BYTES)
_PRODUCT = np.zeros((256, 256), np.uint8)
_PRODUCT[1:, 1:] = _EXP[(_LOG[1:, None] + _LOG[1:]) % _CODEWORD_BYTES]


def _feedback_table() -> NDArray[np.uint64]:
    """Each byte times the generator polynomial, as four words with the highest power on top."""
    generator = np.ones(1, np.uint8)
    for root in _EXP[_FIRST_ROOT : _FIRST_ROOT + _CHECK_BYTES]:
        times_x = np.append(generator, np.uint8(0))
        times_root = np.append(np.uint8(0), _PRODUCT[root, generator])
        generator = times_x ^ times_root
    return np.ascontiguousarray(_PRODUCT[:, generator[1:]]).view(">u8").astype(np.uint64)


_FEEDBACK = _feedback_table()


@njit(cache=True, nogil=True)
def _encode(codeword: Bytes, from_sent: Bytes) -> Bytes:
    """The check bytes that its data should have, in the conventional basis.

    The encoder's 32-byte shift register is held in four 64-bit words, `r0` the highest.
    """
    r0 = r1 = r2 = r3 = np.uint64(0)
    one_byte = np.uint64(8)
    seven_bytes = np.uint64(56)
    for n in range(_DATA_BYTES):
        feedback = _FEEDBACK[np.uint8(r0 >> seven_bytes) ^ from_sent[codeword[n]]]
        r0 = (r0 << one_byte | r1 >> seven_bytes) ^ feedback[0]
        r1 = (r1 << one_byte | r2 >> seven_bytes) ^ feedback[1]
        r2 = (r2 << one_byte | r3 >> seven_bytes) ^ feedback[2]
        r3 = (r3 << one_byte) ^ feedback[3]
    register = (r0, r1, r2, r3)
    check_bytes = np.empty(_CHECK_BYTES, np.uint8)
    for n in range(_CHECK_BYTES):
        check_bytes[n] = register[n >> 3] >> np.uint64(56 - 8 * (n & 7))
    return check_bytes


@njit(cache=True, nogil=True)
def _evaluate(polynomial: Bytes, exponent: int) -> int:
    """Its value at β^exponent, by Horner's rule. Coefficients come lowest power first."""
    times_x = _PRODUCT[_EXP[exponent % _CODEWORD_BYTES]]
    total = np.uint8(0)
    for n in range(polynomial.size - 1, -1, -1):
        total = times_x[total] ^ polynomial[n]
    return int(total)


@njit(cache=True, nogil=True)
def _berlekamp_massey(syndromes: Bytes) -> Bytes:
    """The error locator polynomial, lowest power first. Its degree is the number of errors."""
    locator = np.zeros(2 * _CHECK_BYTES + 2, np.uint8)
    locator[0] = 1
    degree = 0
    # The locator and the discrepancy when the degree last rose, and the steps since then.
    previous = locator.copy()
    previous_discrepancy = np.uint8(1)
    shift = 1
    for n in range(_CHECK_BYTES):
        discrepancy = np.uint8(0)
        for k in range(degree + 1):
            discrepancy ^= _PRODUCT[locator[k], syndromes[n - k]]
        if discrepancy:
            before_update = locator.copy()
            ratio = _EXP[(_LOG[discrepancy] - _LOG[previous_discrepancy]) % _CODEWORD_BYTES]
            times_ratio = _PRODUCT[ratio]
            for k in range(_CHECK_BYTES + 1):
                locator[k + shift] ^= times_ratio[previous[k]]
            if 2 * degree <= n:
                degree = n + 1 - degree
                previous = before_update
                previous_discrepancy = np.uint8(discrepancy)
                shift = 0
        shift += 1
    return locator[: degree + 1]


@njit(cache=True, nogil=True)
def _correct_codeword(codeword: Bytes, from_sent: Bytes, to_sent: Bytes) -> bool:
    """In place. False, with nothing changed, if it has too many errors."""
    remainder = _encode(codeword, from_sent)
    differing_bits = 0
    for n in range(_CHECK_BYTES):
        remainder[n] ^= from_sent[codeword[_DATA_BYTES + n]]
        differing_bits |= remainder[n]
    if not differing_bits:
        return True

    lowest_power_first = remainder[::-1].copy()
    syndromes = np.zeros(_CHECK_BYTES, np.uint8)
    for n in range(_CHECK_BYTES):
        syndromes[n] = _evaluate(lowest_power_first, _FIRST_ROOT + n)
    locator = _berlekamp_massey(syndromes)
    error_count = locator.size - 1

    # Chien search. A place is a power of x, so it counts back from the codeword's last byte.
    places = [place for place in range(_CODEWORD_BYTES) if _evaluate(locator, -place) == 0]
    if 2 * error_count > _CHECK_BYTES or len(places) != error_count:
        return False

    # Forney's formula: error = X^(1 - first root) * evaluator(1 / X) / locator'(1 / X), X = β^place.
    evaluator = np.zeros(error_count, np.uint8)
    for n in range(error_count):
        for k in range(n + 1):
            evaluator[n] ^= _PRODUCT[locator[k], syndromes[n - k]]
    # In this field a derivative keeps only the odd terms, so it is a polynomial in x^2.
    derivative = locator[1::2].copy()
    for place in places:
        log_ratio = _LOG[_evaluate(evaluator, -place)] - _LOG[_evaluate(derivative, -2 * place)]
        error = _EXP[(log_ratio + place * (1 - _FIRST_ROOT)) % _CODEWORD_BYTES]
        codeword[_CODEWORD_BYTES - 1 - place] ^= to_sent[error]
    return True


@njit(cache=True, nogil=True)
def _correct_rows(
    blocks: Bytes, from_sent: Bytes, to_sent: Bytes, is_valid: NDArray[np.bool_]
) -> None:
    for row in range(len(blocks)):
        for k in range(_INTERLEAVE_DEPTH):
            is_valid[row] &= _correct_codeword(
                blocks[row, k::_INTERLEAVE_DEPTH], from_sent, to_sent
            )


def correct(blocks: Bytes, basis: Basis) -> NDArray[np.bool_]:
    """Correct each row in place, and say in which all four codewords are now valid."""
    is_valid = np.ones(len(blocks), np.bool_)
    _correct_rows(blocks, *basis, is_valid)
    return is_valid


@njit(cache=True, nogil=True)
def _encode_rows(blocks: Bytes, from_sent: Bytes, to_sent: Bytes) -> None:
    for row in range(len(blocks)):
        for k in range(_INTERLEAVE_DEPTH):
            codeword = blocks[row, k::_INTERLEAVE_DEPTH]
            check_bytes = _encode(codeword, from_sent)
            for n in range(_CHECK_BYTES):
                codeword[_DATA_BYTES + n] = to_sent[check_bytes[n]]


def add_check_bytes(blocks: Bytes, basis: Basis) -> None:
    """Fill in the end of each row, from the data before it."""
    _encode_rows(blocks, *basis)
