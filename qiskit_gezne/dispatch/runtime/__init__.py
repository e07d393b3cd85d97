"""Running a plan on IBM Runtime, and finding it there again."""
