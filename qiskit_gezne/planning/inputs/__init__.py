"""Pubs, checked and split into circuits, terms and bindings."""
