"""A draft of a paper's methods, from what was run."""
