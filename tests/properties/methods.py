"""The table of methods. A new method adds a row, and every property is then tested on it."""

from collections.abc import Callable
from dataclasses import dataclass

import dask
import numpy as np
import xarray as xr

import scieof_xr as sx


@dataclass(frozen=True)
class Method:
    """`call(model, ds)` gives a DataArray or a Dataset.

    It is in the `units` of the raw "field", of its "anomalies", or "pure". A `lazy` result stays so
    for lazy data. A `mapwise` method takes one map and further dimensions. `random` draws may
    depend on the order of the sites. `lacks` names the options that the method does not go with.
    """

    call: Callable
    units: str
    lazy: bool = False
    mapwise: bool = False
    random: bool = False
    lacks: tuple[str, ...] = ()


def elsewhere(ds):
    return ds.assign_coords(lon=ds.lon + 1.5)


def inside(ds):
    """Stations along the grid's diagonal."""
    ends = {name: (ds[name].values.min(), ds[name].values.max()) for name in ("lat", "lon")}
    return xr.Dataset(coords={name: ("town", np.linspace(*ends[name], 7)) for name in ends})


def coupling(pair, ds):
    """What a coupled result says without units."""
    names = ("correlation", "validated_correlation", "squared_covariance_fraction", "p_value")
    found = {name: getattr(pair, name) for name in names}
    return xr.Dataset(found | {"scores": pair.right.transform(ds)})


def motion(waves, ds):
    """The same for moving modes."""
    found = {"frequency": 1 / waves.period, "p_value": waves.p_value.fillna(2)}
    return xr.Dataset(found | {"scores": waves.transform(ds)})


def forecast(model, ds):
    """Learning reads the record, but a forecast from it stays lazy."""
    with dask.config.set(scheduler="synchronous"):
        forecaster = model.forecaster(ds, 2)
    return forecaster.predict_distribution(ds, quantiles=[0.9])


METHODS = {
    "loadings": Method(lambda m, ds: m.loadings, "anomalies"),
    "scores": Method(lambda m, ds: m.scores, "pure"),
    "shares": Method(lambda m, ds: m.explained_variance_ratio, "pure"),
    "north_error": Method(lambda m, ds: m.north_error, "pure"),
    "loadings_at": Method(lambda m, ds: m.loadings_at(ds), "anomalies"),
    "scores_at": Method(lambda m, ds: m.scores_at(ds), "pure"),
    "anomalies": Method(lambda m, ds: m.anomalies(ds), "anomalies", lazy=True, mapwise=True),
    "own anomalies": Method(lambda m, ds: m.anomalies(ds, "own"), "anomalies", lazy=True),
    "transform": Method(lambda m, ds: m.transform(ds), "pure", mapwise=True),
    "own transform": Method(lambda m, ds: m.transform(ds, "own"), "pure"),
    "predict": Method(lambda m, ds: m.predict(ds), "field", lazy=True),
    "fill": Method(lambda m, ds: m.fill(ds), "field", lazy=True, mapwise=True),
    "kriging": Method(
        lambda m, ds: m.predict_distribution(elsewhere(ds), ds), "field", lazy=True, lacks=("eof",)
    ),
    "distribution": Method(
        lambda m, ds: m.predict_distribution(ds, ds), "field", lazy=True, mapwise=True
    ),
    "sample": Method(lambda m, ds: m.sample(ds, ds, n=2), "field", lazy=True, random=True),
    "correlation_maps": Method(lambda m, ds: m.correlation_maps(ds), "pure"),
    "regression_maps": Method(
        lambda m, ds: m.regression_maps(ds.z)[["correlation", "p_value"]], "pure", lazy=True
    ),
    "attribute": Method(lambda m, ds: m.attribute(ds["index"])[["share", "p_value"]], "pure"),
    "uncertainty": Method(lambda m, ds: m.uncertainty(ds).explained_variance_ratio_low, "pure"),
    "mca": Method(lambda m, ds: coupling(sx.mca(m, m, lag=1), ds), "pure"),
    "cca": Method(lambda m, ds: coupling(sx.cca(m, m, 1, lag=1), ds), "pure"),
    "rda": Method(lambda m, ds: coupling(sx.rda(m, m, 1, lag=1), ds), "pure"),
    "coupled loadings": Method(lambda m, ds: sx.mca(m, m, lag=1).right.loadings, "anomalies"),
    "downscaling": Method(lambda m, ds: sx.mca(m, m).predict(ds), "field", lazy=True, mapwise=True),
    "hilbert": Method(lambda m, ds: motion(m.hilbert(), ds), "pure"),
    "extended": Method(lambda m, ds: motion(m.extended(5), ds), "pure"),
    "pop": Method(lambda m, ds: motion(m.pop(), ds), "pure"),
    "moving loadings": Method(lambda m, ds: m.hilbert().loadings, "anomalies"),
    "reconstruct": Method(lambda m, ds: m.extended(5).reconstruct(), "anomalies"),
    "scieof.at": Method(lambda m, ds: ds.z.scieof.at(inside(ds)), "field", lazy=True, mapwise=True),
    "forecast": Method(forecast, "field", lazy=True),
    "lagged attribute": Method(lambda m, ds: m.attribute(ds["index"], lag=[1, 2]).share, "pure"),
    "pattern_correlation": Method(lambda m, ds: m.pattern_correlation(m), "pure"),
    "scieof.regress": Method(
        lambda m, ds: ds.z.scieof.regress(ds["index"], 1, "seasonal").slope, "field", lazy=True
    ),
    "scieof.regress, its test": Method(
        lambda m, ds: ds.z.scieof.regress(ds["index"]).p_value, "pure", lazy=True
    ),
    "scieof.regress on booleans": Method(
        lambda m, ds: ds.z.scieof.regress(ds["index"] > 0).slope, "field", lazy=True
    ),
    "scieof.trend": Method(
        lambda m, ds: ds.z.scieof.trend("seasonal")[["slope", "low", "high"]], "field", lazy=True
    ),
    "scieof.anomalies": Method(
        lambda m, ds: ds.z.scieof.anomalies(["seasonal", "trend"]), "field", lazy=True
    ),
    "scieof.anomalies of seasons": Method(
        lambda m, ds: ds.z.scieof.anomalies(season="JJA"), "field", lazy=True
    ),
}
