"""The methods that solve a problem, with their settings and the records that they return."""
