"""Reading tables as people and spreadsheets save them. NumPy only."""
