"""The tuned backend."""
