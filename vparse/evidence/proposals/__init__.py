"""The second stage: from the foreground to tubes, each with its odds of being an object."""
