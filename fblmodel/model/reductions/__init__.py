"""The rewrites that keep a problem's optimum, and make it fit for a solver."""
