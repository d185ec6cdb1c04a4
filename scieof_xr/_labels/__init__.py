"""xarray in and out: find the axes, route and align covariates, restore labels."""
