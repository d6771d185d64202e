"""Simulated data, many fits, studies, and the calibration of steepness."""
