"""The walkway's geometry, in pixels at scale 1. A figure's row is that of its feet."""

WIDTH, HEIGHT = 320, 200
RATE = 15  # frames a second
PATH = (72, 154)  # first and last row of the paving
FAR_LANE = (78, 108)  # people walk to the left
NEAR_LANE = (118, 149)  # people walk to the right
LAWN = (180, 190)  # where trespassers walk
PACE = 0.05  # a walker's speed in body heights a frame: 1.3 m/s
STRIDE = 0.85  # body heights covered in two steps


def stature(row: float) -> float:
    """The height of an average person who stands on this row."""
    return 12 + 0.18 * row
