"""These modules read channel draws from tables and array files. Start at `loading`."""
