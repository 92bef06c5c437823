"""The third stage: what terms can read of each tube."""
