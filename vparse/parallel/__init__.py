"""Worker processes, Dask, and the cache."""
