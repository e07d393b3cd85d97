"""The job that `run` and `load_job` return."""

from .job import Job, SubmissionError, load_job

__all__ = ["Job", "SubmissionError", "load_job"]
