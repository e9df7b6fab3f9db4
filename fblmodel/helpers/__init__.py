"""Checks on arguments, the escaping of users' text, and atomic writes."""
