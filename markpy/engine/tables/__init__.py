"""From coefficients to the values that a kernel reads, and from its counts to a score."""
