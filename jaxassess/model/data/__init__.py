"""Data sets. Each has a prediction, and for that a density, a random draw and residuals."""
