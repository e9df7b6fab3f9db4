"""The ways to solve a scenario."""
