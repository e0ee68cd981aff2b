"""A run on the workers of a Dask cluster. *Home* is the process that the user started."""
