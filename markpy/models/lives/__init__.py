"""Joins a model's parts to the kernel that serves them."""
