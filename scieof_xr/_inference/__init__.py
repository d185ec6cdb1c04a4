"""Tests of relation and of peaks, and resampling, on arrays."""
