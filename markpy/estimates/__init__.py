"""What a model and its maximum say: tables of estimates, tests and summaries."""
