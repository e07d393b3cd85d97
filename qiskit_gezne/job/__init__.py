"""The job that `run` and `load_job` return."""

from .job import Job, SubmissionError, load_job
from .signpost import put_up_signpost

put_up_signpost()

__all__ = ["Job", "SubmissionError", "load_job"]
