"""From frames to a `Window`: the background, proposals and features."""
