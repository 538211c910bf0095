"""A covariate that takes a random walk, and is known only on capture."""
