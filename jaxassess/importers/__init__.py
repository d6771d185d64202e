"""Other programs' files, turned into an assessment."""
