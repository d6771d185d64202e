"""Seasons and areas: the settling of recruits, and movement."""
