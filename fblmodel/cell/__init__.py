"""A cell of users: its scenario, its models, and the check that its answers pass."""
