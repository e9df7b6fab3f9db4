"""These modules check arguments, escape users' text, and write files atomically."""
