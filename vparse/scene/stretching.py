"""Footage of other proportions than the scene's, as a camera's substream often has."""

import logging
import math
from collections.abc import Iterator

from vparse.errors import InputError
from vparse.evidence.background.registration import MIN_LANDMARKS
from vparse.evidence.camera import Camera
from vparse.evidence.frames import WorkingFrame
from vparse.video import Clip
from vparse.video.extent import same_proportions
from vparse.video.images import Size

log = logging.getLogger("vparse")

MAX_STRETCH = 1.5  # from 16:9 to PAL's 704x576 is 1.45
MIN_FOUND = 0.5  # the share of the landmarks that must then be in place; a crop keeps only the middle ones
TRIAL_FRAMES = 50  # in one of which they must be


def of_the_view(
    frames: Iterator[WorkingFrame], clip: Clip, camera: Camera, size: Size
) -> Iterator[WorkingFrame]:
    """The frames, unless they have other proportions than `size`, and stretched do not show its view."""
    sent, landmarks = clip.sent_size, camera.background.landmarks
    if same_proportions(sent, size) or clip.stretched == sent:
        return frames
    refusal = InputError(
        f"clip {clip.name} is {sent[0]}x{sent[1]}, but the scene is {size[0]}x{size[1]}, which has other "
        "proportions, and stretching it does not give the scene's view; give clips of one camera, or fit a "
        "scene for this one"
    )
    stretch = abs(math.log(sent[0] * size[1] / (sent[1] * size[0])))
    if stretch > math.log(MAX_STRETCH) or len(landmarks.places) < MIN_LANDMARKS:
        raise refusal

    def tried() -> Iterator[WorkingFrame]:
        held = []
        for frame in frames:
            held.append(frame)
            if frame.picture and landmarks.locate(frame.picture.luma).found >= MIN_FOUND:
                log.info("%s: stretched from %dx%d to the proportions of the scene", clip.name, *sent)
                clip.stretched = sent
                yield from held
                yield from frames
                return
            if len(held) >= TRIAL_FRAMES:
                break
        raise refusal

    return tried()
