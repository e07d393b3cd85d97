"""A circuit and its noise in; values or bits out. Knows of no plan and no job."""
