"""From frames to the tables that terms read: `Window`, `Objects` and `Track`."""
