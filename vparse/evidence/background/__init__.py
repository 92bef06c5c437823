"""The first stage: from frames to P(f = 1), and the state of the camera."""
