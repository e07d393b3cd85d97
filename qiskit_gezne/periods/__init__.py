"""Finding and marking the periods of a circuit."""
