"""Fractional gates. No twirl removes the over-rotation of an rzz or an rx, and no fold amplifies it.

So it is measured, by repeating the gate. `sites` finds where a circuit has such gates, `ladders` plans the
circuits that measure them, and `correction` changes the angles that are sent. `advice` says what a circuit
would gain from them. `estimation/rotations.py` reads the measurements.
"""
