"""Fleets and surveys: what they select, keep and catch."""
