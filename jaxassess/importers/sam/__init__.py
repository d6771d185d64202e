"""SAM's model as settings, from its plain files or from a fit that was saved in R."""
