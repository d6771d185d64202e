"""From checked settings to a `Problem`, on the host."""
