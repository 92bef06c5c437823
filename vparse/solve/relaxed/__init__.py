"""The backends of the relaxed problem, and their verification."""
