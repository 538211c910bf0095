"""What changes during a life, survival included."""
