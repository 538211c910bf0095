"""Tests of fit and estimates of overdispersion."""
