"""The page that teaches explaining away."""
