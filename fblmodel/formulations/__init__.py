"""The optimisation models. Each reads like its equations, and none chooses a solver."""
