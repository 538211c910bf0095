"""Answers as Program MARK's executable does. It works on arrays, so that it starts quickly."""
