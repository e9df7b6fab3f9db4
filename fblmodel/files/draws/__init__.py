"""The readers of channel draws, from tables and from array files."""
