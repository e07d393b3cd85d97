"""What users make of a finished result: derived quantities, a table and a methods paragraph."""
