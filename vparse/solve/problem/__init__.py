"""The problem as data: validation, energy, certificate, cone form, and its file."""
