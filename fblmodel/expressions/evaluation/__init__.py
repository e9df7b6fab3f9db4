"""Numbers from expressions: values, ranges and slopes."""
