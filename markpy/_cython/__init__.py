"""Stateless kernels: arrays in, arrays out."""
