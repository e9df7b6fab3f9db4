"""The proof of optimality, by spatial branch and bound on a relaxation in SCIP."""
