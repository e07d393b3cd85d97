"""The pieces of work of each simulation method, which can run in any order and place."""
