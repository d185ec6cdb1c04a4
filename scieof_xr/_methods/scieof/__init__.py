"""Covariate-informed EOFs: modes in bases of space and time, their smoothing, and their errors."""
