"""Model sets and AIC tables."""
