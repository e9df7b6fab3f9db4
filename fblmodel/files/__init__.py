"""Scenario files, user tables and channel draws, as people save them."""
