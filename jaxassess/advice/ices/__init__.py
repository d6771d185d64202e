"""Advice in the form that ICES gives it. Every F here is a mean over `fbar_ages`."""
