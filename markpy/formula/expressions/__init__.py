"""Evaluates the variables, operators and functions that a formula may use, as R would."""
