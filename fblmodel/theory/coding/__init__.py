"""Bounds on the size M of a code for the complex AWGN channel."""
