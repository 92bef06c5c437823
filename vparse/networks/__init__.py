"""Discrete Bayesian networks and their files, and the noisy-ORs among them, which become problems."""
