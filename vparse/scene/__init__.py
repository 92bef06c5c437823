"""Learning a scene and detecting with it."""
