"""Random problems with a planted point, and a judge that shares no code with the package."""
