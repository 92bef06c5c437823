"""Finding data that a container lost between two packets.

The readers of AVI, Matroska and MPEG-TS files step over damage in silence. In a sound file, the container's
own elements lead without a break from one video packet to the next.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import BinaryIO

_MOST_ELEMENTS = 1_000_000  # between two frames
_AVI_LISTS = (b"RIFF", b"LIST")
_BLOCKS = (0xA1, 0xA3)
_ENTERED = (0x18538067, 0x1F43B675, 0xA0)  # Segment, Cluster, BlockGroup
_SKIPPED = {
    *(0x1A45DFA3, 0x114D9B74, 0x1549A966, 0x1654AE6B, 0x1C53BB6B, 0x1941A469, 0x1043A770, 0x1254C367),
    *(0xEC, 0xBF, 0xE7, 0xA7, 0xAB, 0xAF, 0x5854, 0x9B, 0xFA, 0xFB, 0xFD, 0xA2, 0xA4, 0x8E, 0x75A1, 0x75A2),
}  # Matroska's top-level elements, and the other children of clusters and block groups
_TS_SYNC = 0x47

Check = Callable[[BinaryIO, int, int], bool]
"""Whether the file is whole from the packet at one offset to the packet at a later one."""


def _read(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(max(offset, 0))
    return file.read(count).ljust(count, b"\0")


def _avi_is_whole(file: BinaryIO, start: int, end: int) -> bool:
    offset, own = start - 8, _read(file, start - 8, 2)
    for step in range(_MOST_ELEMENTS):
        if offset >= end - 8:
            break
        head = _read(file, offset, 8)
        name, size = head[:4], int.from_bytes(head[4:], "little")
        skipped_frame = step and size and name in (own + b"dc", own + b"db")
        if skipped_frame or not name.replace(b" ", b"").isalnum():
            # Some writers do not pad odd chunks.
            return offset == end - 7
        offset += 12 if name in _AVI_LISTS else 8 + size + size % 2
    return offset in (end - 8, end - 7)


def _variable(head: bytes) -> tuple[int, int]:
    """The length and the value of the EBML number at the start; the length is 9 if there is none."""
    length = 9 - head[0].bit_length()
    return length, int.from_bytes(head[:length]) & ((1 << 7 * length) - 1)


def _matroska_is_whole(file: BinaryIO, start: int, end: int) -> bool:
    # A packet's offset is that of its block's content. The size before it may take one to eight bytes.
    before = _read(file, start - 9, 10)
    for width in range(1, 9):
        length, size = _variable(before[9 - width : 9])
        if length == width and before[8 - width] in _BLOCKS and _leads(file, start + size, end, before[9]):
            return True
    return False


def _leads(file: BinaryIO, offset: int, end: int, track: int) -> bool:
    for _ in range(_MOST_ELEMENTS):
        head = _read(file, offset, 20)
        name_length = _variable(head)[0]
        size_length, size = _variable(head[name_length:])
        name = int.from_bytes(head[:name_length])
        offset += name_length + size_length
        if offset >= end:
            break
        if name not in _ENTERED:
            other_track = name in _BLOCKS and head[name_length + size_length] != track
            if not other_track and name not in _SKIPPED:
                return False
            offset += size
    return offset == end


def _transport_is_whole(file: BinaryIO, start: int, end: int) -> bool:
    """Every cell begins with the sync byte, and the stream's own cells count up modulo 16."""
    content = _read(file, start, min(end - start + 10, 2**26))
    for length, lead in (188, 0), (192, 4), (204, 0):
        heads = [content[at : at + 6] for at in range(lead, len(content) - 5, length)]
        if all(head[0] == _TS_SYNC for head in heads):
            stream = int.from_bytes(heads[0][1:3]) & 0x1FFF
            own = [h for h in heads if int.from_bytes(h[1:3]) & 0x1FFF == stream and h[3] & 16]
            breaks = [n for n, (a, b) in enumerate(pairwise(own), 2) if (b[3] - a[3]) % 16 > 1]
            return not breaks or (breaks == [len(own)] and _is_joint(*own[-2:]))
    return False


def _is_joint(before: bytes, after: bytes) -> bool:
    """Whether a new file may begin with the later cell: its count starts afresh, or a key frame does.

    Only a packet's last cell is padded, which shows that the packet before is whole.
    """
    padded, key = before[3] & 32, after[3] & 32 and after[4] and after[5] & 64
    return bool(padded and key) or (bool(padded or key) and after[3] & 15 == 0)


CHECKS: dict[str, Check] = {
    "avi": _avi_is_whole,
    "matroska,webm": _matroska_is_whole,
    "mpegts": _transport_is_whole,
}
