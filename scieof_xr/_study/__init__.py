"""The paper's study: its simulated data and the comparison of methods."""
