"""Pauli propagation: observables carried back through a noisy circuit, at any width."""
