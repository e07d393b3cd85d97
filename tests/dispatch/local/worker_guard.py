"""Loaded by each Dask worker, which the test process's guard does not cover."""

from tests.loopback import allow_only_loopback

allow_only_loopback()
