"""What is random in a state-space model, year by year: numbers, F, deviations and biology."""
