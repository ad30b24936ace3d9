from functools import partial
from pathlib import Path

import numpy as np
import pytest

from framing.files.recognition import open_frame_file
from framing.frame import pack_ten_bit, words_to_bits
from seastar_sdr import receive
from tests.support import flip_bits, random_frames, read_frames, simulated_frames

SENT = random_frames(9)
SENT[:, 10_988:10_990] = 0


def stream(frames, offset_bits, invert):
    return np.packbits(
        np.r_[np.ones(offset_bits, np.uint8), words_to_bits(frames, 10).ravel()] ^ invert
    ).tobytes()


def padded(frames, size):
    return np.pad(pack_ten_bit(frames), [(0, 0), (0, size - 13_863)]).tobytes()


WAYS = {
    "little-endian": lambda frames: frames.tobytes(),
    "big-endian": lambda frames: frames.astype(">u2").tobytes(),
    "13,860 bytes": lambda frames: pack_ten_bit(frames)[:, :13_860].tobytes(),
    "13,860 bytes without the pad": lambda frames: pack_ten_bit(
        np.delete(frames, [10_988, 10_989], 1)
    ).tobytes(),
    "13,863 bytes": lambda frames: padded(frames, 13_863),
    "13,864 bytes": lambda frames: padded(frames, 13_864),
    "14,336 bytes": lambda frames: padded(frames, 14_336),
    "bit stream": lambda frames: stream(frames, 0, 0),
    "bit stream, 4 on": lambda frames: stream(frames, 4, 0),
    "bit stream, 3 on and inverted": lambda frames: stream(frames, 3, 1),
}


def read(content):
    # The name is wrong on purpose: content decides.
    Path("frames.cf32").write_bytes(content)
    return receive("frames.cf32").frames


@pytest.mark.parametrize("count", [1, 2, 9])
@pytest.mark.parametrize("way", WAYS)
def test_whole_files(way, count):
    np.testing.assert_array_equal(read(WAYS[way](SENT[:count])), SENT[:count])


@pytest.mark.parametrize("way", WAYS)
def test_files_that_start_and_end_mid_frame(way):
    np.testing.assert_array_equal(read(WAYS[way](SENT)[3001:-4001]), SENT[1:-1])


@pytest.mark.parametrize("damage", [b"", b"junk" * 25 + b"x", bytes(30_001)])
@pytest.mark.parametrize("way", WAYS)
def test_damage_in_the_middle_costs_one_frame(way, damage):
    content = WAYS[way](SENT)
    middle = len(content) // 2
    got = read(content[:middle] + damage + content[middle + 777 :])
    assert len(got) in (8, 9)
    np.testing.assert_array_equal(np.vstack([got[:4], got[-4:]]), np.delete(SENT, 4, 0))


@pytest.mark.parametrize("way", ["little-endian", "13,864 bytes", "bit stream"])
def test_frames_from_a_weak_signal_are_kept_as_they_are(way):
    noisy = flip_bits(SENT, 0.08)
    np.testing.assert_array_equal(read(WAYS[way](noisy)), noisy)


def test_start_and_duration_select_frames(cli):
    SENT.tofile("a.raw16")
    assert (
        cli("a.raw16", "--start", 0.5, "--duration", 0.5, "-o", "out", "--products", "none").status
        == 0
    )
    np.testing.assert_array_equal(read_frames("out/frames.raw16"), SENT[3:6])


@pytest.mark.parametrize("downlink", ["seastar", "meteor", "dsb"])
@pytest.mark.parametrize("seed", range(3))
def test_our_own_file_from_the_weakest_signal_opens_whole(downlink, seed):
    sent = simulated_frames(downlink, 6)
    noisy = flip_bits(sent, 0.2, seed, word_bits=8 if sent.dtype == np.uint8 else 10)
    Path("frames").write_bytes(noisy.tobytes())
    found = open_frame_file("frames", partial(open, "frames", "rb"), noisy.nbytes)
    np.testing.assert_array_equal([each.frame.words for each in found.read()], noisy)


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("downlink", ["meteor", "dsb"])
def test_the_shortest_files_of_short_frames(downlink, count):
    sent = simulated_frames(downlink, 0.4)[:count]
    np.testing.assert_array_equal(read(sent.tobytes()), sent)
