"""A model's parts, and how they and a formula become a likelihood."""
