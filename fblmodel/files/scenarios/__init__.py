"""These modules read scenario files and tables of users, and build a Scenario from them."""
