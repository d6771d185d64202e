"""A problem with room to spare, so that an edited model can use the programs already compiled."""
