"""Training criteria that work with any scorer."""
