"""A smooth program in the form that a solver takes."""
