"""Forecasts of a field from its modes and from each site's own recent past, on arrays alone.

`learning.learn` gives a `law.ForecastLaw`, which forecasts and draws. Maps are (site, step).
"""
