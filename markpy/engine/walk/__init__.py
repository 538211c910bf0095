"""The kernel for a covariate that takes a random walk."""
