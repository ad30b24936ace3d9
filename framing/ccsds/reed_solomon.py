"""The CCSDS (255, 223) code in its dual basis, four codewords interleaved."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]

DEPTH, DATA_BYTES, _CHECKS = 4, 223, 32
_FIRST_ROOT = 112


def _linear_map(images: str) -> Bytes:
    bits = np.arange(256)[:, None] >> np.arange(8) & 1
    return np.bitwise_xor.reduce(
        bits * np.frombuffer(bytes.fromhex(images), np.uint8), axis=1
    ).astype(np.uint8)


def _powers() -> NDArray[np.int64]:
    """Of α to the 11th, whose consecutive powers are the code's roots."""
    values = [1]
    for _ in range(254):
        values.append(values[-1] << 1 ^ (0x187 if values[-1] & 0x80 else 0))
    return np.array(values)[11 * np.arange(255) % 255]


_FROM_DUAL, _TO_DUAL = _linear_map("CCAC79F0FD2E42C5"), _linear_map("7BAF99FA86ECEF8D")
_EXP = _powers()
_LOG = np.zeros(256, np.int64)
_LOG[_EXP] = np.arange(255)
_TIMES = np.pad(_EXP[(_LOG[1:, None] + _LOG[1:]) % 255], (1, 0)).astype(np.uint8)


def _feedback() -> NDArray[np.uint64]:
    """Each byte times the generator, as four words with the highest power on top."""
    generator = np.ones(1, np.uint8)
    for root in _EXP[_FIRST_ROOT : _FIRST_ROOT + _CHECKS]:
        generator = np.append(generator, np.uint8(0)) ^ np.append(
            np.uint8(0), _TIMES[root, generator]
        )
    return np.ascontiguousarray(_TIMES[:, generator[1:]]).view(">u8").astype(np.uint64)


_FEEDBACK = _feedback()


@njit(cache=True, nogil=True)
def _check_bytes(word: Bytes) -> Bytes:
    """Those that its data should have, in the ordinary basis."""
    a = b = c = d = np.uint64(0)
    one, seven = np.uint64(8), np.uint64(56)
    for n in range(DATA_BYTES):
        row = _FEEDBACK[np.uint8(a >> seven) ^ _FROM_DUAL[word[n]]]
        a, b = (a << one | b >> seven) ^ row[0], (b << one | c >> seven) ^ row[1]
        c, d = (c << one | d >> seven) ^ row[2], d << one ^ row[3]
    out, words = np.empty(_CHECKS, np.uint8), (a, b, c, d)
    for n in range(_CHECKS):
        out[n] = words[n >> 3] >> np.uint64(56 - 8 * (n & 7))
    return out


@njit(cache=True, nogil=True)
def _value(lowest_first: Bytes, power: int) -> int:
    total, row = np.uint8(0), _TIMES[_EXP[power % 255]]
    for n in range(lowest_first.size - 1, -1, -1):
        total = row[total] ^ lowest_first[n]
    return int(total)


@njit(cache=True, nogil=True)
def _locator(syndromes: Bytes) -> Bytes:
    """Berlekamp and Massey's."""
    locator, earlier = np.zeros(2 * _CHECKS + 2, np.uint8), np.zeros(2 * _CHECKS + 2, np.uint8)
    locator[0] = earlier[0] = 1
    degree, shift, earlier_miss = 0, 1, np.uint8(1)
    for n in range(_CHECKS):
        miss = np.uint8(0)
        for k in range(degree + 1):
            miss ^= _TIMES[locator[k], syndromes[n - k]]
        if miss:
            before, row = locator.copy(), _TIMES[_EXP[(_LOG[miss] - _LOG[earlier_miss]) % 255]]
            for k in range(_CHECKS + 1):
                locator[k + shift] ^= row[earlier[k]]
            if 2 * degree <= n:
                degree, earlier, earlier_miss, shift = n + 1 - degree, before, np.uint8(miss), 0
        shift += 1
    return locator[: degree + 1]


@njit(cache=True, nogil=True)
def _correct(word: Bytes) -> bool:
    remainder, syndromes = _check_bytes(word), np.zeros(_CHECKS, np.uint8)
    for n in range(_CHECKS):
        remainder[n] ^= _FROM_DUAL[word[DATA_BYTES + n]]
    if not remainder.any():
        return True
    lowest_first = remainder[::-1].copy()
    for n in range(_CHECKS):
        syndromes[n] = _value(lowest_first, _FIRST_ROOT + n)
    locator = _locator(syndromes)
    degree = locator.size - 1
    places = [place for place in range(255) if _value(locator, -place) == 0]
    if 2 * degree > _CHECKS or len(places) != degree:
        return False
    evaluator, odd_terms = np.zeros(degree, np.uint8), locator[1::2].copy()
    for n in range(degree):
        for k in range(n + 1):
            evaluator[n] ^= _TIMES[locator[k], syndromes[n - k]]
    for place in places:
        power = _LOG[_value(evaluator, -place)] - _LOG[_value(odd_terms, -2 * place)]
        word[254 - place] ^= _TO_DUAL[_EXP[(power + place * (1 - _FIRST_ROOT)) % 255]]
    return True


@njit(cache=True, nogil=True)
def correct(blocks: Bytes) -> NDArray[np.bool_]:
    """Rows of 1,020 bytes, in place. Says which are now whole."""
    is_whole = np.ones(len(blocks), np.bool_)
    for row in range(len(blocks)):
        for k in range(DEPTH):
            is_whole[row] &= _correct(blocks[row, k::DEPTH])
    return is_whole


@njit(cache=True, nogil=True)
def add_check_bytes(blocks: Bytes) -> None:
    for row in range(len(blocks)):
        for k in range(DEPTH):
            checks = _check_bytes(blocks[row, k::DEPTH])
            for n in range(_CHECKS):
                blocks[row, DEPTH * (DATA_BYTES + n) + k] = _TO_DUAL[checks[n]]
