"""Samplers of a posterior in ln h, one to a file."""
