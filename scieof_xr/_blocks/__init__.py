"""Passes over the data, chunk by chunk, through dask."""
