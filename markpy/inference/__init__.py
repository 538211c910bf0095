"""Estimation that knows no family: maximum likelihood, EM, counting and the Fit result."""
