"""The ways to solve a problem."""
