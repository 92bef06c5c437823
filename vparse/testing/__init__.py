"""Checks for users' terms and backends."""
