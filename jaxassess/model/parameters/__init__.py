"""The vector of parameters: names, priors, bounds and starts."""
