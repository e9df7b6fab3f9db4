"""The steps of the alternation: each optimises one block of decisions, by any solver."""
