"""Validation against published results, and speed beside TMB. See docs/validation.md."""
