"""Encounter histories and their readers."""
