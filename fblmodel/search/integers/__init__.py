"""The search over a model's whole numbers."""
