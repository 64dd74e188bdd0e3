"""Simulated markets and experiments with a known truth."""
