"""Inside a video: its packets, their damage, and the frames and times that they decode to."""
