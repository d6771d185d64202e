"""The assessment file: its keys, their types and their checks. No JAX, so it loads quickly."""
