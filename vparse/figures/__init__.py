"""The figures of models, scenes and results."""
