"""The probability of each hypothesis: summed where that is cheap, and sampled elsewhere."""
