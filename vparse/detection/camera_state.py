"""The state of the camera in each frame, and the warnings that go with it."""

import logging
from collections import deque

import numpy as np

from vparse.evidence.frames import UNUSABLE, Flag
from vparse.results.records import CAMERA_STATES
from vparse.scoring.step import FrameScore, Tracked

log = logging.getLogger("vparse")

# A state begins above its limit and ends below half of that, so that it does not flicker. The units are
# pixels at the working scale, an index into BLURS, and percent.
LIMITS = {"moved": 1.0, "blurred": 1.5, "relit": 12.0}
FLAGGED = {"moved": Flag.LOST, **{name: Flag[name.upper()] for name in CAMERA_STATES if name not in LIMITS}}
WARNINGS = {
    "moved": "the camera has moved, or shakes, at frame %d. Frames are registered to the scene's view",
    "lost": "at frame %d the view is not that of the training clips, and is not scored. Uncover the camera, "
    "or fit a scene on the new view",
    "blurred": "at frame %d the picture is less sharp than in training; small objects may be missed",
    "relit": "at frame %d the light is not that of training, and is compensated",
    "blank": "at frame %d the picture is blank, and is not scored; check the camera",
    "frozen": "at frame %d the picture is frozen, and is not scored; check the camera",
    "changed": "at frame %d a lasting change has become part of the background",
    "unexplained": "at frame %d something large moves that no object holds, so it has no score. Look at "
    "the frame with vparse report; if it is an object, fit again with --size or with a detector",
    "cluttered": "at frame %d something like snow, rain or a web clutters the view. Only objects that travel "
    "through it are scored",
    "fast": "around frame %d most objects are %.1f times as fast as in training. If they are not in truth, "
    "state the frame rate with --fps",
}
UNEXPLAINED_SECONDS = 1.0  # for which something must be, to get a warning
MAX_PACE = 1.6  # times the pace of training, from which the frame rate is in doubt
PACE_WINDOWS = 20  # with objects, over which the pace is judged
PACE_TRACKS = 4  # different objects among them; fewer may simply be in a hurry


class CameraState:
    """Follows one clip. `pace` is that of a brisk training object, in heights a frame."""

    def __init__(self, name: str, pace: float) -> None:
        self._name, self._pace = name, pace
        self._held: set[str] = set()
        self._warned: set[str] = set()
        self._paces: deque[dict[int, float]] = deque(maxlen=PACE_WINDOWS)
        self._window: object = None
        self._explained: float | None = None  # when all that moves last was

    def __call__(self, frame: FrameScore) -> tuple[str, ...]:
        """The states of the next frame."""
        if frame.window is not self._window:
            self._window = frame.window
            self._measure(frame.window, frame.number)
        held = () if frame.flags & UNUSABLE else self._held
        states = {*held, *(state for state, flag in FLAGGED.items() if frame.flags & flag)}
        # An object that enters or splits is missed for a moment, and that is no fault of the camera.
        if self._explained is None or "unexplained" not in states:
            self._explained = frame.seconds
        brief = {"unexplained"} if frame.seconds - self._explained < UNEXPLAINED_SECONDS else set()
        for state in sorted(states - brief):
            self._warn("lost" if state == "moved" and frame.flags & Flag.LOST else state, frame.number)
        return tuple(sorted(states))

    def _measure(self, window: Tracked, frame: int) -> None:
        view, objects = window.view, window.objects
        if view and view.shift < np.inf:
            values = zip(LIMITS.items(), (view.shift, view.blur, view.light), strict=True)
            self._held = {
                state
                for (state, limit), value in values
                if value > (limit / 2 if state in self._held else limit)
            }
        if len(objects) and "fast" not in self._warned:
            speeds = np.hypot(*objects.pace.T)
            self._paces.append(dict(zip(window.ids.tolist(), speeds.tolist(), strict=True)))
            if len(self._paces) >= PACE_WINDOWS // 2 and len(set().union(*self._paces)) >= PACE_TRACKS:
                paces = sorted(pace for window in self._paces for pace in window.values())
                if (ratio := paces[len(paces) // 2] / self._pace) > MAX_PACE:
                    self._warn("fast", frame, ratio)

    def _warn(self, kind: str, *values: object) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            log.warning("%s: " + WARNINGS[kind], self._name, *values)
