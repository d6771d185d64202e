"""Management strategy evaluation: simulate the stock, sample it, assess it, set the catch."""
