"""What the frames say: foreground, point tracks, tubes and descriptors."""
