"""Reading and writing clips."""

from vparse.video.clip import Clip, Frame
from vparse.video.finding import Source, Sources, find_clips
from vparse.video.pictures import read_mask
from vparse.video.writing import write_video

__all__ = ["Clip", "Frame", "Source", "Sources", "find_clips", "read_mask", "write_video"]
