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


class StoredClass:
    """A dataclass, its stored name `kind`, and ``attribute="stored name"`` for each field.

    A kind starts with a capital letter, which tells it from the kinds of plain values.
    """

    def __init__(self, kind: str, cls: type[Any], /, **stored_names: str) -> None:
        self.kind, self.cls, self.stored_names = kind, cls, stored_names


RECORDS = (
    StoredClass(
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
    StoredClass(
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
    StoredClass("ForecastSites", SiteLaws, local="local", spread="spread", texture="texture"),
    StoredClass("ForecastHorizon", Horizon, lead="lead", depth="depth", filters="filters"),
    StoredClass(
        "ForecastShared",
        Shared,
        tracker="tracker",
        anchors="anchors",
        drivers="drivers",
        driver_scale="driver_scale",
        dynamics="dynamics",
        pooled="pooled",
    ),
    StoredClass("ForecastLocal", Local, baseline="baseline", regressions="regressions"),
    StoredClass("ForecastSeries", SeriesFit, climate="climate", patterns="patterns"),
    StoredClass("ForecastStencil", PlaneStencil, anchors="anchors", weights="weights"),
    StoredClass(
        "ForecastTracker",
        Tracker,
        root="root",
        vectors="vectors",
        variance="variance",
        transition="transition",
        innovation="innovation",
        noise="noise",
    ),
    StoredClass("ForecastPatterns", ScorePatterns, values="values", rest="rest", damping="damping"),
    StoredClass("ForecastAsymmetry", Asymmetry, scale="scale", means="means"),
    StoredClass(
        "ForecastAutoregression",
        Autoregression,
        kind="kind",
        columns="columns",
        lags="lags",
        asymmetry="asymmetry",
        coefficients="coefficients",
        brakes="brakes",
    ),
    StoredClass(
        "ForecastPooled", Pooled, typical="typical", gram="gram", coefficients="coefficients"
    ),
    StoredClass("ForecastRegressions", LeadRegressions, own="own", damped="damped", units="units"),
    StoredClass(
        "ForecastVariance", ErrorVariance, known="known", climate="climate", profile="profile"
    ),
    StoredClass("ForecastTexture", Texture, patterns="patterns", rest="rest", sketches="sketches"),
    StoredClass("ForecastErrorModes", ErrorModes, scores="scores", memory="memory"),
    StoredClass("Derived", Derived, kind="kind", parts="parts"),
    StoredClass(
        "Coupling",
        Coupling,
        method="method",
        count="count",
        ranks="ranks",
        limited="limited",
    ),
    StoredClass(
        "CoupledModes",
        CoupledModes,
        coupling="coupling",
        rank="rank",
        lag="lag",
        samples="samples",
        filters="filters",
    ),
    StoredClass(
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
    StoredClass(
        "RotationRule",
        RotationRule,
        count="count",
        power="power",
    ),
    StoredClass(
        "FittedField",
        FittedField,
        preparation="preparation",
        loadings="loadings",
        residuals="residuals",
    ),
    StoredClass(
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
    StoredClass(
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
        harmonics="harmonics",
    ),
    StoredClass(
        "Prior",
        Prior,
        points="points",
        turn="turn",
        maps="maps",
        weather="weather",
    ),
    StoredClass(
        "DenseWeather",
        DenseWeather,
        patterns="patterns",
        spectra="spectra",
        leverage="leverage",
    ),
    StoredClass(
        "SparseWeather",
        SparseWeather,
        index="index",
        contrasts="contrasts",
        banded="banded",
        edges="edges",
        loadings="loadings",
        spectra="spectra",
    ),
    StoredClass(
        "Spectra",
        Spectra,
        groups="groups",
        shared="shared",
        own="own",
    ),
    StoredClass(
        "Cycle",
        Cycle,
        period="period",
        origin="origin",
        factors="factors",
    ),
    StoredClass(
        "Check",
        Check,
        count="count",
        error="error",
        coverage="coverage",
        widening="widening",
        rival="rival",
        rival_error="rival_error",
        beaten="beaten",
        depths="depths",
        relative="relative",
    ),
    StoredClass(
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
    StoredClass(
        "Season",
        Season,
        months="months",
    ),
    StoredClass(
        "Link",
        Link,
        kind="kind",
        power="power",
        low="low",
        high="high",
    ),
    StoredClass(
        "SiteTable",
        SiteTable,
        values="values",
        expansion="expansion",
    ),
    StoredClass(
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
    StoredClass(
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
    StoredClass(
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
    StoredClass(
        "Residuals",
        Residuals,
        noise="noise",
        site_excess="site_excess",
        site_distance="site_distance",
        score_excess="score_excess",
        space_kernel="space_kernel",
        persistence="persistence",
    ),
    StoredClass(
        "SpaceKernel",
        SpaceKernel,
        smoothness="smoothness",
        rates="rates",
        nugget="nugget",
        level="level",
        on_sphere="on_sphere",
        trust="trust",
    ),
    StoredClass(
        "Series",
        Series,
        times="times",
        residuals="residuals",
        kernels="kernels",
        variance="variance",
    ),
    StoredClass(
        "Space",
        Space,
        frame="frame",
        names="names",
        on_sphere="on_sphere",
        positions="positions",
    ),
    StoredClass(
        "Time",
        Time,
        frame="frame",
        name="name",
        values="values",
        kind="kind",
        bounds="bounds",
    ),
    StoredClass(
        "Covariate",
        Covariate,
        name="name",
        units="units",
        categories="categories",
    ),
    StoredClass(
        "Expansion",
        Expansion,
        constant="constant",
        offset="offset",
        slopes="slopes",
        functions="functions",
    ),
    StoredClass(
        "ThinPlate",
        ThinPlate,
        origin="origin",
        axes="axes",
        knots="knots",
        weights="weights",
        on_sphere="on_sphere",
    ),
    StoredClass(
        "Gaussians",
        Gaussians,
        centres="centres",
        scale="scale",
        weights="weights",
    ),
    StoredClass(
        "Polynomials",
        Polynomials,
        origin="origin",
        scale="scale",
        powers="powers",
        weights="weights",
    ),
    StoredClass(
        "Splines",
        Splines,
        knots="knots",
        weights="weights",
    ),
    StoredClass(
        "Waves",
        Waves,
        periods="periods",
        weights="weights",
    ),
)
