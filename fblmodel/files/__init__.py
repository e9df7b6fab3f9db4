"""These modules read scenario files, tables of users and channel draws, as people save them."""
