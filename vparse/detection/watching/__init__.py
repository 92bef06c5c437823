"""`watch`: scoring a live source, and announcing its events as they happen."""
