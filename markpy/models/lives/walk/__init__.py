"""Lives with a drifting covariate."""
