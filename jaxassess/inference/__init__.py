"""The mode and the posterior."""
