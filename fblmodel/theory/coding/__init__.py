"""These modules bound the size M of a code for the complex AWGN channel."""
