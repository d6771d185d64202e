"""Results folders: what they hold, and saving and opening them."""
