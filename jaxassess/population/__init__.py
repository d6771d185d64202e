"""Population mathematics in pure JAX. Nothing here knows of files, priors or names."""
