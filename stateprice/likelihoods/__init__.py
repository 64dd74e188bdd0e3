"""Compiled kernel sums, local polynomials and their PyTensor ops."""
