"""Users' own functions and distributions."""
