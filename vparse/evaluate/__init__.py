"""Labels, and the measures that compare results with them."""
