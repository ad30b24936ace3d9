"""Zstandard streams. The library's reader ends in silence at a cut, so we look for one."""

import os
from typing import Any, BinaryIO

MAGIC = b"\x28\xb5\x2f\xfd"
# A skippable frame has a magic number whose first byte varies, and then its length.
_SKIPPABLE_HEADER_BYTES = 8
_SKIPPABLE_MAGIC_END = b"\x2a\x4d\x18"
_LONGEST_FRAME_HEADER_BYTES = 18
_BLOCK_HEADER_BYTES = 3
_CHECKSUM_BYTES = 4
# A flag in the byte after the magic number.
_HAS_CHECKSUM = 0x04
# Such a block stores one byte, and its size says how often that is repeated.
_RUN_LENGTH_BLOCK = 1


def open_zstd(file: BinaryIO, offset: int = 0) -> Any:
    import zstandard

    file.seek(offset)
    return zstandard.ZstdDecompressor().stream_reader(file, read_across_frames=True)


def ends_whole(file: BinaryIO, offset: int = 0, *, may_stay_open: bool = False) -> bool:
    """Whether the lengths of frames and blocks add up to the file's.

    With `may_stay_open`, any whole block can be the last, as in a stream that is never closed.
    """
    import zstandard

    file_bytes = file.seek(0, os.SEEK_END)
    while offset < file_bytes:
        file.seek(offset)
        header = file.read(_LONGEST_FRAME_HEADER_BYTES)
        if header[1:4] == _SKIPPABLE_MAGIC_END:
            offset += _SKIPPABLE_HEADER_BYTES + int.from_bytes(header[4:8], "little")
            continue
        if len(header) <= len(MAGIC):
            return False
        offset += zstandard.frame_header_size(header)
        is_last_block = False
        while not is_last_block:
            if offset >= file_bytes:
                return may_stay_open and offset == file_bytes
            file.seek(offset)
            fields = int.from_bytes(file.read(_BLOCK_HEADER_BYTES), "little")
            is_last_block = bool(fields & 1)
            kind = (fields >> 1) & 0b11
            stored_bytes = 1 if kind == _RUN_LENGTH_BLOCK else fields >> 3
            offset += _BLOCK_HEADER_BYTES + stored_bytes
        if header[len(MAGIC)] & _HAS_CHECKSUM:
            offset += _CHECKSUM_BYTES
    return offset == file_bytes
