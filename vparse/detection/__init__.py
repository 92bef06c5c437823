"""`detect` and `stream`: running clips through a scene."""
