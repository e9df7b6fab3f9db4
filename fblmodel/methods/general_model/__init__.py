"""The methods for a Model: the searches, a user's function, and alternation over blocks."""
