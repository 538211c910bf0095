"""Log-likelihoods and expected counts, from arrays. It needs NumPy and SciPy alone."""
