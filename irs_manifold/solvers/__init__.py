"""The algorithms. Each has a class of settings, and a function `solve_stack`; see `dispatch`."""
