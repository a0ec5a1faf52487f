"""Job files in and out. Import `Job` from `pidesplit`."""

from pidesplit.jobs._job import Job

__all__ = ["Job"]
