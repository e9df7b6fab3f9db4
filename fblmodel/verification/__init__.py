"""These modules reach the same answer by independent routes, and compare them in a report."""
