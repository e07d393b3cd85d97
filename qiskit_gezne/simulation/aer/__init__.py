"""Simulation by Aer, with idle qubits cut out of the circuit and of the noise."""
