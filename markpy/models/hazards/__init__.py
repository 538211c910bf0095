"""The parts of the continuous-time model."""
