"""Assessment files, results folders and other programs' formats."""
