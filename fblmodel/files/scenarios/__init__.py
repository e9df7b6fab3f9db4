"""The readers of scenario files and of tables of users."""
