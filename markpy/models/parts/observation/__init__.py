"""What the fieldwork reveals."""
