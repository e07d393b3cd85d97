"""What goes wrong on a simulated backend. Mitigation sees nothing of it but the measured bits."""
