"""A cell of users: its scenario, its model, and what we know that helps to solve it."""
