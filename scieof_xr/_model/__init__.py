"""The result of a fit: prediction, filling, diagnostics and storage."""
