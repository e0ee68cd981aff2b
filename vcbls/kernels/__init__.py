"""Traced code, and the records and registers that it reads. A folder for each job."""
