"""What planning writes and every later stage reads: the settings, the Plan, and their stored formats."""
