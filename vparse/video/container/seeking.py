"""Reaching a late frame by counting packets, which is far quicker than decoding them."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import av
from av.container import InputContainer

from vparse.video.container.decoding import MAX_REORDER
from vparse.video.container.packets import Marked
from vparse.video.container.streams import demuxed

# Their progressive video has a frame in each packet. MPEG-4 part 2 and VP8 have packets without one.
COUNTABLE = ("h264", "hevc", "vp9", "av1", "mjpeg", "mpeg2video", "ffv1")
_MOST_HELD = 2**27  # bytes of one group of pictures


def jump(container: InputContainer, stream: av.VideoStream, most: int) -> int | None:
    """Move an MP4 or MOV file to a key frame that at most so many frames precede, and tell how many do.

    None if the file is not as its index says, and its place is lost.
    """
    index = stream.index_entries
    if "mp4" not in container.format.name or len(index) != stream.frames:
        return 0
    before: dict[int, int] = {}  # by a key frame's place in the index
    count = 0
    for place, entry in enumerate(index):
        if count > most:
            break
        if entry.is_keyframe:
            before[place] = count
        count += bool(entry.size and not entry.is_discard)
    if not any(before.values()):
        return 0
    target = index[max(before)].timestamp
    with suppress(av.FFmpegError, StopIteration):
        container.seek(target, stream=stream)  # which may choose an earlier key frame
        found = next(demuxed(stream, container))
        place = bisect_left(index, found.pos or 0, key=lambda entry: entry.pos)
        if place in before and index[place].pos == found.pos:
            container.seek(target, stream=stream)
            return before[place]
    return None


def skim(packets: Iterator[Marked], most: int, stamped: bool) -> tuple[int, Iterator[Marked]]:
    """Drop the packets before a key frame: those of at most so many frames, and none past a fault.

    Returns the number of frames dropped, and the other packets.
    """
    held: list[Marked] = []
    count = dropped = size = 0
    for packet, before_hole in packets:
        if packet.is_keyframe and not packet.is_discard:
            held, dropped, size = [], count, 0
        held.append((packet, before_hole))
        count, size = count + (not packet.is_discard), size + packet.size
        if count > most or before_hole or packet.is_corrupt or size > _MOST_HELD:
            break
    held += islice(packets, MAX_REORDER)
    if stamped and held and (start := held[0][0].pts) is not None:
        # Frames that are shown before their key frame refer to what was dropped, so they go with it.
        while len(held) > 1 and (stamp := held[1][0].pts) is not None and stamp < start:
            dropped += not held.pop(1)[0].is_discard
    return dropped, chain(held, packets)
