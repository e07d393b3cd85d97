"""Running a plan on this machine, or on the user's executor."""
