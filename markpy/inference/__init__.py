"""Estimation that sees only an objective. It needs NumPy and SciPy alone."""
