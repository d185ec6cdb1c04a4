"""The result of a fit: prediction, diagnostics, storage and plots."""
