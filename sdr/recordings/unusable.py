"""Name the files that are neither samples nor frames, so that nobody blames the antenna."""

import re

from sdr.samples import find_format
from sdr.source import SourceError
from sdr.unpacking.hex_text import as_text
from sdr.unpacking.stored import Stored

_UNPACK = "Unpack it first."
_DECODED = "It is decoded already: give the recording or the frames."
_NO_INPUT = "Give a recording or a frame file."
_NOT_IQ = "Record baseband (IQ) instead."
# A regular expression for how each kind of file begins, and the rest of the sentence that refuses it.
_SIGNATURES = {
    rb"7z\xbc\xaf\x27\x1c": f"a 7z archive. {_UNPACK}",
    rb"Rar!\x1a\x07": f"a RAR archive. {_UNPACK}",
    rb"\x04\x22\x4d\x18|LZIP\x01|\x1f\x9d\x90|MSCF\0\0\0\0|!<arch>\n": (
        f"an archive of a kind that is not read. {_UNPACK}"
    ),
    rb"\x1f\x8b\x08[\0-\x1f]|BZh\d1AY&SY|\xfd7zXZ\0|\x28\xb5\x2f\xfd": f"compressed twice. {_UNPACK}",
    rb"\x89PNG\r\n|\xff\xd8\xff[\xdb\xe0-\xef]|GIF8[79]a|II[*+]\0|MM\0[*+]": f"a picture. {_DECODED}",
    rb"RIFF....WEBP|BM....\0\0\0\0..\0\0|P[56]\s+\d+\s+\d+\s|\0\0\0\x0cjP  ": f"a picture. {_DECODED}",
    rb"\x89HDF\r\n|CDF[\1\2\5]|\x0e\x03\x13\x01": f"netCDF or HDF data. {_DECODED}",
    rb"GRIB...[\1\2]|BUFR...[\2-\4]|SIMPLE  =": f"GRIB, BUFR or FITS data. {_DECODED}",
    rb".{20}PRODUCT_NAME +=": f"a EUMETSAT product, such as Level-1b data. {_DECODED}",
    rb"ID3[\2-\4]|OggS\0": f"compressed audio. {_NOT_IQ}",
    rb"FORM....AIF[FC]|\.snd\0\0|caff\0\x01": f"an audio file. {_NOT_IQ}",
    rb"....ftyp|\x1a\x45\xdf\xa3|RIFF....AVI ": f"a video, photograph or audio file. {_NO_INPUT}",
    rb"%PDF-": f"a PDF document. {_NO_INPUT}",
    rb"\xd0\xcf\x11\xe0\xa1\xb1|%!PS|\{\\rtf": f"a document. {_NO_INPUT}",
    rb"\x7fELF|MZ.{58}..\0\0.*PE\0\0|[\xce\xcf]\xfa\xed\xfe|\xca\xfe\xba\xbe|\0asm\x01": (
        f"a program. {_NO_INPUT}"
    ),
    rb"SQLite format 3\0|PAR1\x15": f"a database. {_NO_INPUT}",
    rb"\x93NUMPY": "a NumPy array. Write its samples with tofile(), or pass it to the Python API.",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file. Write its samples as raw IQ.",
    # Link type 147 is that of our own contingency packets.
    rb"[\xd4\x4d][\xc3\x3c]\xb2\xa1.{16}[^\x93]|\xa1\xb2[\xc3\x3c][\xd4\x4d]": (
        f"a capture of network packets. {_NO_INPUT}"
    ),
    rb"\n\r\r\n....(M<\+\x1a|\x1a\+<M)": f"a capture of network packets. {_NO_INPUT}",
}
# NOAA's data set name, as in NSS.HRPT.NN.D12030.S1346. It follows any archive header.
_LEVEL_1B_NAME = re.compile(r"[A-Z]{3}\.[A-Z0-9]{4}\.[A-Z0-9]{2}\.D\d{5}")
_LEVEL_1B_HEADER_BYTES = 700
_EBCDIC = "cp500"
# Too few characters could be samples that happen to be printable.
_LEAST_TEXT_CHARACTERS = 8
_LEAST_DISTINCT_CHARACTERS = 4

# The fields of a POD Level-1b header, as used up to NOAA-14. The oldest have no data set name.
_POD_START_TIME = slice(2, 8)
_POD_END_TIME = slice(10, 16)
_POD_BLOCK_ID = slice(16, 23)
_POD_SPACECRAFT_CODES = (*range(1, 9), 25)
_POD_DATA_TYPES = (1, 2, 3)  # LAC, GAC and HRPT.
# The header is padded with far more zeros than this.
_POD_BLANK_BYTES = 1000


def _pod_date(time_code: bytes) -> int:
    """Seven bits of year, and nine of the day in that year."""
    return int.from_bytes(time_code[:2])


def _is_pod_time(time_code: bytes) -> bool:
    year, day = divmod(_pod_date(time_code), 1 << 9)
    # From 1978. Years after 1999 may be written from 100 or from 0.
    is_year = 78 <= year <= 102 or year < 8
    # The top byte of a day's milliseconds is 5 at the most.
    is_time_of_day = time_code[2] <= 5
    return is_year and 1 <= day <= 366 and is_time_of_day


def _has_pod_header(head: bytes) -> bool:
    if len(head) < _POD_BLOCK_ID.stop:
        return False
    spacecraft = head[0]
    data_type = head[1] >> 4
    if spacecraft not in _POD_SPACECRAFT_CODES or data_type not in _POD_DATA_TYPES:
        return False
    start, end = head[_POD_START_TIME], head[_POD_END_TIME]
    is_one_pass = 0 <= _pod_date(end) - _pod_date(start) <= 1
    if not (_is_pod_time(start) and _is_pod_time(end) and is_one_pass):
        return False
    # Samples could match all that by chance, but a header also has digits or a long blank.
    block_id = head[_POD_BLOCK_ID]
    has_block_id = block_id.isdigit() or block_id.decode(_EBCDIC).isdecimal()
    return has_block_id or bytes(_POD_BLANK_BYTES) in head


def _is_level_1b(head: bytes) -> bool:
    header = head[:_LEVEL_1B_HEADER_BYTES]
    is_named = any(_LEVEL_1B_NAME.search(header.decode(code)) for code in ("latin-1", _EBCDIC))
    return is_named or _has_pod_header(head)


def _text_kind(head: bytes) -> str | None:
    text = as_text(head)
    if text is None or len(text) < _LEAST_TEXT_CHARACTERS:
        return None
    if len(set(text)) < _LEAST_DISTINCT_CHARACTERS:
        return None
    # The first line of a TLE, or a key of an OMM.
    if re.search(r"(?m)^1 [ \w]{5}[A-Z] .{50}|MEAN_MOTION", text):
        return "a file of orbital elements. Give it with --tle, beside a recording or a frame file."
    if re.match(r"(?i)\s*<(!doctype html|html)", text):
        return f"a web page, perhaps from a download that failed. {_NO_INPUT}"
    return f"text, but no hexadecimal listing that can be read exactly. {_NO_INPUT}"


def refuse_if_unusable(stored: Stored) -> None:
    """Before frames are looked for, since Level-1b keeps their sync words."""
    head = stored.head()
    suffix = stored.path.suffix.lower()
    # Samples can begin like anything, so a name that promises them outweighs a short signature.
    if not find_format(suffix) and suffix != ".sigmf-data":
        for start, what in _SIGNATURES.items():
            if re.match(start, head, re.DOTALL):
                raise SourceError(f"{stored.path.name} is {what}")
    if as_text(head) is None and _is_level_1b(head):
        raise SourceError(f"{stored.path.name} is NOAA Level-1b data. {_DECODED}")


def refuse_if_text(stored: Stored) -> None:
    """After frames were looked for, since they may follow a heading."""
    if stored.path.suffix.lower() == ".sigmf-meta":
        return
    if what := _text_kind(stored.head()):
        raise SourceError(f"{stored.path.name} is {what}")
