"""What was learned of a camera, and its file."""
