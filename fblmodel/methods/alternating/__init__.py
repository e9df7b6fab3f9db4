"""The default method: block coordinate ascent within each promising set of served users."""
