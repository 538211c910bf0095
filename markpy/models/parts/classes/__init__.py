"""What is fixed for life and never seen."""
