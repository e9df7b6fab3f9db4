"""These modules tell what the names of columns and users mean, and match them."""
