"""These modules hold the formulas of information theory, on plain arrays."""
