"""The compiled kernels. They take arrays, and know nothing of formulas or families."""
