"""The methods, on arrays: each turns a prepared matrix, or scores, into modes or forecasts."""
