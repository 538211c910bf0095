"""Normal effects on the link scale, and their integration."""
