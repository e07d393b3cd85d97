"""Any other `BackendV2` or sampler: bound circuits go to its `run`, in batches."""
