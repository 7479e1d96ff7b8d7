"""This spots headers that libsndfile would believe, and then read only part of the file."""

import os
import re
import struct
from typing import BinaryIO

_CHUNK = struct.Struct("<4sI")
_MAX_CHUNKS = 64
_STRAY_BYTES = 4096  # After a WAV's samples, fewer than this are taken for padding or a tag.
_FIRST_FRAME_BYTES = 4096


def is_unfinished_wav(raw: BinaryIO) -> bool:
    """Tell whether samples go on past the header's size, as when a recorder lost its power."""
    length = raw.seek(0, os.SEEK_END)
    if not re.match(b"(RIFF|RF64|BW64)....WAVE", _read(raw, 0, 12), re.DOTALL):
        return False
    position, long_size = 12, None
    for _ in range(_MAX_CHUNKS):
        name, size = _CHUNK.unpack(_read(raw, position, _CHUNK.size))
        position += _CHUNK.size
        if name == b"ds64":
            long_size = int.from_bytes(_read(raw, position + 8, 8), "little")
        if name == b"data":
            end = position + (size if long_size is None else long_size)
            # Writers differ on whether an odd size is followed by a byte of padding.
            ends = range(end, end + end % 2 + 1)
            return length - end > _STRAY_BYTES and not any(_is_tag(raw, at, length) for at in ends)
        position += size + size % 2
    return False


def mp3_states_length(raw: BinaryIO) -> bool:
    """Without such a header, libsndfile stops at a length guessed from the first frame."""
    tag, start = _read(raw, 0, 10), 0
    if tag.startswith(b"ID3"):
        start = sum(byte << 7 * place for place, byte in enumerate(reversed(tag[6:])))
    return bool(re.search(b"Xing|Info", _read(raw, start, _FIRST_FRAME_BYTES)))


def _is_tag(raw: BinaryIO, position: int, length: int) -> bool:
    name, size = _CHUNK.unpack(_read(raw, position, _CHUNK.size))
    fits = re.fullmatch(b"[ -~]{4}", name) and size <= length - position
    return bool(fits) or name.startswith((b"ID3", b"APET"))


def _read(raw: BinaryIO, position: int, count: int) -> bytes:
    """Read bytes, with zeros past the end."""
    raw.seek(position)
    return raw.read(count).ljust(count, b"\0")
