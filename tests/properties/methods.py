"""The table of methods. A new method adds a row, and every property is then tested on it."""

from collections.abc import Callable
from dataclasses import dataclass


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
    "scieof.anomalies": Method(
        lambda m, ds: ds.z.scieof.anomalies(["seasonal", "trend"]), "field", lazy=True
    ),
    "scieof.anomalies of seasons": Method(
        lambda m, ds: ds.z.scieof.anomalies(season="JJA"), "field", lazy=True
    ),
}
