"""Functions that only compute on numbers, as atoms whose slopes come from differences."""
