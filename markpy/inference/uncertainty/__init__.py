"""What the design and the data determine: counts of parameters, errors and limits."""
