"""From a parameter's terms and a study to its cells and their design matrix."""
