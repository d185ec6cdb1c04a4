"""The Gaussian model of a field in space and time, on arrays. docs/method.md derives it."""
