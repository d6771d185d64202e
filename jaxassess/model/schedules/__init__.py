"""Anything by age or length: numbers, tables and curves."""
