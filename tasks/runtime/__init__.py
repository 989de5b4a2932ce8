"""Running work under Prefect and Dask, so that neither learns more than it must."""
