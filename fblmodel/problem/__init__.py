"""A scenario in the user's words, and the problem that the methods see."""
