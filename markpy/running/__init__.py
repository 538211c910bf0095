"""Threads, workers and signs of progress."""
