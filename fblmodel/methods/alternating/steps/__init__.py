"""One error step or one power step, by any solver."""
