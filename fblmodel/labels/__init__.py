"""What the names of columns and users mean, and how they are matched."""
