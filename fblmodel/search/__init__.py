"""Which users to serve: each served set has its own local optimum."""
