"""The files in a zip archive, even one that has lost the directory at its end."""

import struct
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from sdr.recordings.recording import ByteExtent
from sdr.source import Warn
from sdr.unpacking.decompression import check_expansion, cut_short, unpacking

MAGIC = b"PK\x03\x04"
# What zipfile raises for a damaged or unsupported archive.
DAMAGE = zipfile.BadZipFile, RuntimeError, ValueError, EOFError, OverflowError, OSError

Member = tuple[str, ByteExtent]

# Magic, flags, method, CRC, packed size, size, and the lengths of the name and the extra field.
_LOCAL_HEADER = struct.Struct("<4s2xHH4xIIIHH")
# Two of the flags.
_IS_ENCRYPTED = 0x01
_SIZES_FOLLOW_DATA = 0x08
# Zip64 puts the true size in the extra field.
_SIZE_IS_ELSEWHERE = 0xFFFF_FFFF
# Given to zipfile for a size that is not known, so that it reads until the data ends.
_ENDLESS_BYTES = 1 << 62
_USUAL_METHODS = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED


def is_content(name: str) -> bool:
    """Not a folder, nor the "._" twin that macOS adds of each file."""
    return not name.endswith("/") and "/._" not in f"/{name}"


def _open_listed(member: zipfile.ZipInfo, file: BinaryIO) -> Any:
    return zipfile.ZipFile(file).open(member)


def _open_unlisted(member: zipfile.ZipInfo, data_offset: int, file: BinaryIO) -> Any:
    file.seek(data_offset)
    return zipfile.ZipExtFile(file, "r", member)


def _by_local_headers(path: Path, warn: Warn) -> Iterator[Member]:
    """Each file's data has a header of its own before it, which a cut further on leaves whole."""
    with path.open("rb") as file:
        while len(header := file.read(_LOCAL_HEADER.size)) == _LOCAL_HEADER.size:
            magic, flags, method, crc, packed_bytes, size, name_bytes, extra_bytes = (
                _LOCAL_HEADER.unpack(header)
            )
            if magic != MAGIC or flags & _IS_ENCRYPTED or method not in _USUAL_METHODS:
                return
            name = file.read(name_bytes).decode(errors="replace")
            data_offset = file.tell() + extra_bytes
            is_sized = not flags & _SIZES_FOLLOW_DATA and packed_bytes != _SIZE_IS_ELSEWHERE
            member = zipfile.ZipInfo(name)
            member.compress_type = method
            member.CRC = crc
            member.compress_size = packed_bytes if is_sized else _ENDLESS_BYTES
            member.file_size = size if is_sized else _ENDLESS_BYTES
            opener = unpacking(path, partial(_open_unlisted, member, data_offset), warn)
            yield member.filename, ByteExtent(opener, 0, None, packed=True)
            if not is_sized:
                # The next header cannot be found.
                return
            file.seek(data_offset + packed_bytes)


def zip_members(path: Path, warn: Warn) -> Iterator[Member]:
    """Raises one of DAMAGE for a member that cannot be opened, before anything is received."""
    try:
        archive = zipfile.ZipFile(path)
    except zipfile.BadZipFile:
        for found in _by_local_headers(path, warn):
            warn(cut_short(path))
            yield found
        return
    with archive:
        check_expansion(path, sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            archive.open(member).close()
            opener = unpacking(path, partial(_open_listed, member), warn)
            yield member.filename, ByteExtent(opener, 0, member.file_size, packed=True)
