"""Mortality, weights and spawning."""
