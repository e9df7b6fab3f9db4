"""How a rule is written. It is traced once into a tree, and knows no scenario."""
