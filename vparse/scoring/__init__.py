"""From windows to parses, tracks and scores: what `fit` and `detect` share."""
