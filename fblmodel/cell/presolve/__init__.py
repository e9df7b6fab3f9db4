"""What follows from a cell's rules before any solver runs: floors, ranges, and the proof's model."""
