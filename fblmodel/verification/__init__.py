"""Independent routes to the same answer, compared in one report."""
