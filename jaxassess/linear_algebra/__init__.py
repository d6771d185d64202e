"""Factors and solves that are safe and quick under XLA."""
