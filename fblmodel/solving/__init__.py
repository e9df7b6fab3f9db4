"""The entry points, and the choice of method."""
