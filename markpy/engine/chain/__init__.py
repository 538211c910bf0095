"""The kernels for discrete hidden states."""
