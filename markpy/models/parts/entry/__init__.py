"""How animals come into the study, and so what the likelihood conditions on."""
