"""What terms read: `Window`, `Objects` and `Evidence`."""
