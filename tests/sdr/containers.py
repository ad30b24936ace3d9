"""Recordings as other programs write them, built by hand from their published layouts."""

import io
import json
import struct
import tarfile
import zipfile
import zlib

import zstandard

from sdr.samples import FORMATS

RATE_HZ = 2_400_000


def chunk(name, body, size=None):
    return (
        struct.pack("<4sI", name, len(body) if size is None else size)
        + body
        + b"\0" * (len(body) % 2)
    )


def wav(
    iq,
    name="cs16",
    *,
    extensible=False,
    before=b"",
    after=b"",
    size=None,
    rf64=False,
    channels=2,
    rate_hz=RATE_HZ,
):
    data, width = FORMATS[name].encode(iq), FORMATS[name].sample_bytes
    tag = 3 if name.startswith("cf") else 1
    fmt = struct.pack(
        "<HHIIHH",
        0xFFFE if extensible else tag,
        channels,
        rate_hz,
        rate_hz * width % 2**32,
        width,
        4 * width,
    )
    if extensible:
        fmt += struct.pack("<HHIH", 22, 4 * width, 3, tag) + bytes.fromhex(
            "000000001000800000aa00389b71"
        )
    ds64 = chunk(b"ds64", struct.pack("<QQQI", 0, len(data), iq.size, 0)) if rf64 else b""
    body = (
        b"WAVE"
        + ds64
        + chunk(b"fmt ", fmt)
        + before
        + chunk(b"data", data, 0xFFFFFFFF if rf64 else size)
        + after
    )
    return chunk(b"RF64" if rf64 else b"RIFF", body, 0xFFFFFFFF if rf64 else size)


BINARY_AUXI = chunk(
    b"auxi", struct.pack("<16HI", 2024, 3, 6, 9, 14, 5, 6, 0, *[0] * 8, 1_702_500_000) + bytes(128)
)
XML_AUXI = chunk(
    b"auxi",
    '<?xml version="1.0"?><D RadioCenterFreq="1702500000" UTCSeconds="1709993106"/>'.encode(
        "utf-16-le"
    ),
)


def ziq(iq, name="cs16", *, compressed=False):
    data = FORMATS[name].encode(iq)
    if compressed:
        packer = zstandard.ZstdCompressor(1).compressobj()
        data = packer.compress(data) + packer.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)
    return (
        struct.pack("<4sBBQQ", b"ZIQ_", compressed, 4 * FORMATS[name].sample_bytes, RATE_HZ, 3)
        + b"{ }"
        + data
    )


def sdriq(iq, bits=16, stamp=1_709_993_106_000):
    head = struct.pack("<IQQII", RATE_HZ, 1_702_500_000, stamp, bits, 0)
    return (
        head
        + struct.pack("<I", zlib.crc32(head))
        + FORMATS["cs16" if bits == 16 else "cs24in32"].encode(iq)
    )


def sigmf_meta(datatype="ci16_le", captures=None, **fields):
    capture = {
        "core:sample_start": 0,
        "core:frequency": 1702.5e6,
        "core:datetime": "2024-03-09T14:05:06Z",
    }
    more = {f"core:{key}": value for key, value in fields.items()}
    meta = {
        "global": {"core:datatype": datatype, "core:sample_rate": RATE_HZ} | more,
        "captures": captures or [capture],
    }
    return json.dumps(meta).encode()


def archive(members, kind=""):
    buffer = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
            for name, content in members.items():
                file.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)
    else:
        effort = {"gz": {"compresslevel": 1}, "xz": {"preset": 0}}.get(kind, {})
        with tarfile.open(fileobj=buffer, mode=f"w:{kind}", **effort) as file:
            for name, content in members.items():
                member = tarfile.TarInfo(name)
                member.size = len(content)
                file.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def sigmf_archive(iq, kind="", folder="pass/"):
    return archive(
        {
            f"{folder}a.sigmf-data": FORMATS["cs16"].encode(iq),
            f"{folder}a.sigmf-meta": sigmf_meta(),
        },
        kind,
    )
