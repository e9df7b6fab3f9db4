"""These modules redraw the paper's figures, and test each of its claims."""
