"""The objects that users compute with. They record NumPy's arithmetic as nodes."""
