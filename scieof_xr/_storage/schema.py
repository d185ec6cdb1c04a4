"""The names under which a model file stores each record and each of its fields.

The quoted names are the file format, and never change once released. The classes and the keywords
are the code's own, and may be renamed freely. A field that an older file lacks takes the default of
its dataclass; any other change needs a step in `migrations.py`.
"""

from typing import Any

from scieof_xr._bases.functions import Expansion, Gaussians, Polynomials, Splines, Waves
from scieof_xr._bases.thin_plate import ThinPlate
from scieof_xr._core.series import Series
from scieof_xr._gp.check import Check
from scieof_xr._gp.dense import DenseWeather
from scieof_xr._gp.kriging import SpaceKernel
from scieof_xr._gp.law import Law
from scieof_xr._gp.prior import Prior
from scieof_xr._gp.residuals import Residuals
from scieof_xr._gp.sparse import SparseWeather
from scieof_xr._gp.spectra import Spectra
from scieof_xr._gp.volatility import Cycle
from scieof_xr._labels.covariates import Covariate
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time
from scieof_xr._methods.coupled import CoupledModes, Coupling
from scieof_xr._methods.forecast.anchors import PlaneStencil
from scieof_xr._methods.forecast.dynamics import Asymmetry, Autoregression
from scieof_xr._methods.forecast.errors import ErrorModes, ErrorVariance, Texture
from scieof_xr._methods.forecast.law import ForecastLaw, SiteLaws
from scieof_xr._methods.forecast.local import LeadRegressions, Pooled
from scieof_xr._methods.forecast.modes import ScorePatterns, Tracker
from scieof_xr._methods.forecast.system import Horizon, Local, SeriesFit, Shared
from scieof_xr._methods.waves import MovingModes
from scieof_xr._prepare.layout import Layout
from scieof_xr._prepare.links import Link
from scieof_xr._prepare.preparation import Preparation, SiteTable
from scieof_xr._prepare.seasons import Season
from scieof_xr._prepare.terms import Terms
from scieof_xr._state import Derived, FittedField, Loadings, RotationRule, Scores, State


class Record:
    """A dataclass, its stored name `kind`, and ``attribute="stored name"`` for each field.

    A kind starts with a capital letter, which tells it from the kinds of plain values.
    """

    def __init__(self, kind: str, cls: type[Any], /, **stored_names: str) -> None:
        self.kind, self.cls, self.stored_names = kind, cls, stored_names


RECORDS = (
    Record(
        "State",
        State,
        fields="fields",
        scores="scores",
        regressors="regressors",
        b="b",
        total="total",
        rotation="rotation",
        rotated="rotated",
        report="report",
        listed="listed",
    ),
    Record(
        "Forecast",
        ForecastLaw,
        horizon="horizon",
        orders="orders",
        dynamic="dynamic",
        turns="turns",
        anchors="anchors",
        stencil="stencil",
        shared="shared",
        weights="weights",
        sites="sites",
        error_modes="error_modes",
        widening="widening",
        sums="sums",
    ),
    Record("ForecastSites", SiteLaws, local="local", spread="spread", texture="texture"),
    Record("ForecastHorizon", Horizon, lead="lead", depth="depth", filters="filters"),
    Record(
        "ForecastShared",
        Shared,
        tracker="tracker",
        anchors="anchors",
        drivers="drivers",
        driver_scale="driver_scale",
        dynamics="dynamics",
        pooled="pooled",
    ),
    Record("ForecastLocal", Local, baseline="baseline", regressions="regressions"),
    Record("ForecastSeries", SeriesFit, climate="climate", patterns="patterns"),
    Record("ForecastStencil", PlaneStencil, anchors="anchors", weights="weights"),
    Record(
        "ForecastTracker",
        Tracker,
        root="root",
        vectors="vectors",
        variance="variance",
        transition="transition",
        innovation="innovation",
        noise="noise",
    ),
    Record("ForecastPatterns", ScorePatterns, values="values", rest="rest", damping="damping"),
    Record("ForecastAsymmetry", Asymmetry, scale="scale", means="means"),
    Record(
        "ForecastAutoregression",
        Autoregression,
        kind="kind",
        columns="columns",
        lags="lags",
        asymmetry="asymmetry",
        coefficients="coefficients",
        brakes="brakes",
    ),
    Record("ForecastPooled", Pooled, typical="typical", gram="gram", coefficients="coefficients"),
    Record("ForecastRegressions", LeadRegressions, own="own", damped="damped", units="units"),
    Record("ForecastVariance", ErrorVariance, known="known", climate="climate", profile="profile"),
    Record("ForecastTexture", Texture, patterns="patterns", rest="rest", sketches="sketches"),
    Record("ForecastErrorModes", ErrorModes, scores="scores", memory="memory"),
    Record("Derived", Derived, kind="kind", parts="parts"),
    Record(
        "Coupling",
        Coupling,
        method="method",
        count="count",
        ranks="ranks",
        limited="limited",
    ),
    Record(
        "CoupledModes",
        CoupledModes,
        coupling="coupling",
        rank="rank",
        lag="lag",
        samples="samples",
        filters="filters",
    ),
    Record(
        "MovingModes",
        MovingModes,
        scores="scores",
        patterns="patterns",
        filters="filters",
        share="share",
        period="period",
        damping_time="damping_time",
        autoregression="autoregression",
        rank="rank",
    ),
    Record(
        "RotationRule",
        RotationRule,
        count="count",
        power="power",
    ),
    Record(
        "FittedField",
        FittedField,
        preparation="preparation",
        loadings="loadings",
        residuals="residuals",
    ),
    Record(
        "Preparation",
        Preparation,
        response="response",
        long_name="long_name",
        season="season",
        layout="layout",
        link="link",
        center="center",
        terms="terms",
        climate="climate",
        own_climate="own_climate",
        weights="weights",
        variance="variance",
        scale="scale",
        standard_name="standard_name",
        law="law",
    ),
    Record(
        "Law",
        Law,
        step="step",
        coefficients="coefficients",
        counts="counts",
        sites="sites",
        centre="centre",
        scale="scale",
        prior="prior",
        cycles="cycles",
        check="check",
        slopes="slopes",
    ),
    Record(
        "Prior",
        Prior,
        points="points",
        turn="turn",
        maps="maps",
        weather="weather",
    ),
    Record(
        "DenseWeather",
        DenseWeather,
        patterns="patterns",
        spectra="spectra",
        leverage="leverage",
    ),
    Record(
        "SparseWeather",
        SparseWeather,
        index="index",
        contrasts="contrasts",
        banded="banded",
        edges="edges",
        loadings="loadings",
        spectra="spectra",
    ),
    Record(
        "Spectra",
        Spectra,
        groups="groups",
        shared="shared",
        own="own",
    ),
    Record(
        "Cycle",
        Cycle,
        period="period",
        origin="origin",
        factors="factors",
    ),
    Record(
        "Check",
        Check,
        count="count",
        error="error",
        coverage="coverage",
        widening="widening",
        rival="rival",
        rival_error="rival_error",
        beaten="beaten",
    ),
    Record(
        "Layout",
        Layout,
        dims="dims",
        space="space",
        cells="cells",
        masked="masked",
        time="time",
        steps="steps",
        bounds="bounds",
    ),
    Record(
        "Season",
        Season,
        months="months",
    ),
    Record(
        "Link",
        Link,
        kind="kind",
        power="power",
        low="low",
        high="high",
    ),
    Record(
        "SiteTable",
        SiteTable,
        values="values",
        expansion="expansion",
    ),
    Record(
        "Terms",
        Terms,
        labels="labels",
        months="months",
        periods="periods",
        covariates="covariates",
        series="series",
        values="values",
        expansion="expansion",
    ),
    Record(
        "Loadings",
        Loadings,
        covariates="covariates",
        R="R",
        values="values",
        expansion="expansion",
        basis_sizes="basis_sizes",
        smoothed="smoothed",
        omitted="omitted",
    ),
    Record(
        "Scores",
        Scores,
        covariates="covariates",
        H="H",
        values="values",
        expansion="expansion",
        series="series",
        mix="mix",
        omitted="omitted",
    ),
    Record(
        "Residuals",
        Residuals,
        noise="noise",
        site_excess="site_excess",
        site_distance="site_distance",
        score_excess="score_excess",
        space_kernel="space_kernel",
        persistence="persistence",
    ),
    Record(
        "SpaceKernel",
        SpaceKernel,
        smoothness="smoothness",
        rates="rates",
        nugget="nugget",
        level="level",
        on_sphere="on_sphere",
        trust="trust",
    ),
    Record(
        "Series",
        Series,
        times="times",
        residuals="residuals",
        kernels="kernels",
        variance="variance",
    ),
    Record(
        "Space",
        Space,
        frame="frame",
        names="names",
        on_sphere="on_sphere",
        positions="positions",
    ),
    Record(
        "Time",
        Time,
        frame="frame",
        name="name",
        values="values",
        kind="kind",
        bounds="bounds",
    ),
    Record(
        "Covariate",
        Covariate,
        name="name",
        units="units",
        categories="categories",
    ),
    Record(
        "Expansion",
        Expansion,
        constant="constant",
        offset="offset",
        slopes="slopes",
        functions="functions",
    ),
    Record(
        "ThinPlate",
        ThinPlate,
        origin="origin",
        axes="axes",
        knots="knots",
        weights="weights",
        on_sphere="on_sphere",
    ),
    Record(
        "Gaussians",
        Gaussians,
        centres="centres",
        scale="scale",
        weights="weights",
    ),
    Record(
        "Polynomials",
        Polynomials,
        origin="origin",
        scale="scale",
        powers="powers",
        weights="weights",
    ),
    Record(
        "Splines",
        Splines,
        knots="knots",
        weights="weights",
    ),
    Record(
        "Waves",
        Waves,
        periods="periods",
        weights="weights",
    ),
)
