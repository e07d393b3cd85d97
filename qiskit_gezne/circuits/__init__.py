"""Tapes, native inverses, folding and twirling, on arrays."""
