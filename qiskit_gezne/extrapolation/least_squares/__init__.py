"""The models that are fitted to each term by least squares."""
