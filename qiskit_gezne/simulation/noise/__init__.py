"""What goes wrong on a simulated backend. Mitigation sees nothing of it but the measured bits.

There are three sources: a backend's Aer noise (`model`), the `scheduled_device` that can replace it,
and Runtime's noise for whole layers (`layers`). `active` gathers from them what one circuit meets, in the
forms that `channels` defines.
"""
