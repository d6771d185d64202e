"""The checked assessment, its arrays, and the objective over them."""
