"""A model of variables, an objective and relations, and its rewriting for solvers."""
