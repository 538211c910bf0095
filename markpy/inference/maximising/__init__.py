"""Finds the maximum of an objective, and tests that it is one."""
