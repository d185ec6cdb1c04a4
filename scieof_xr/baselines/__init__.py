"""The paper's three competitors: Standard EOF, MESA Air and universal kriging.

Each class holds a method's settings. Its ``fit`` reads data as `scieof_xr.fit` does, and returns
an object with ``predict``, ``predict_distribution`` and ``coefficients``.
"""

from scieof_xr.baselines._methods import MESAAir, StandardEOF, UniversalKriging

__all__ = ["MESAAir", "StandardEOF", "UniversalKriging"]
