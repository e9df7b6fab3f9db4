"""What follows from a cell's rules before any solver runs: floors, ranges, the proof's model."""
