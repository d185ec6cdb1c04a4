"""Figures of labelled results. Matplotlib and cartopy are imported when one is drawn."""

from scieof_xr._plots.api import Plots, plot_field

__all__ = ["Plots", "plot_field"]
