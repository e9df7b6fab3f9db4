"""Random assignment problems, each with its exact optimum from enumeration in plain NumPy."""
