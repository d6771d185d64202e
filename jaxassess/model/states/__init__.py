"""The numbers and F at age of a state-space model."""
