"""Length at age, and the age-length key."""
