"""The numerical core: NumPy and SciPy only, in the paper's letters."""
