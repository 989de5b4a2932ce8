"""The machinery under the stages: cores, progress, and tasks that tell Prefect and Dask no more than they must."""
