"""Searches for any model: local solves, branch and bound over integers, and the proof."""
