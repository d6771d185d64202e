"""The stock-recruit curve, its deviations, and the stock before the first year."""
