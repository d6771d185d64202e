"""Small random Stock Synthesis models, with the real program as the judge of their import."""
