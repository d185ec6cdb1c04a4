"""One block of a result, (layer, time, site), in the field's own units."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from scieof_xr._blocks.field import Block
from scieof_xr._gp.network import Instants
from scieof_xr._gp.targets import Sampler, Target
from scieof_xr._prepare.links import Link
from scieof_xr._results.conditioning import Served
from scieof_xr._state import State
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Recipe:
    """What leads from the Gaussian model to the field: `b` for each F, and the `link`.

    `nugget` is the variance of a second reading at an observed entry.
    """

    b: Array
    link: Link
    nugget: float

    @classmethod
    def of(cls, state: State) -> "Recipe":
        """The recipe of a model of one field."""
        return cls(state.b, state.preparation.link, state.residuals.nugget)

    def mean(self, target: Target, steps: Instants, F: list[Array], served: Served | None) -> Array:
        """The Gaussian field's."""
        mean = target.mean(steps, served.maps if served else None)
        if not F:
            return mean
        effects = np.tensordot(self.b, F, 1)
        if served is not None and served.effects is not None:
            completed = target.at_twins(served.maps.network, served.effects)
            effects = np.where(np.isnan(effects), completed, effects)
        return np.asarray(mean + effects)


def _readings(recipe: Recipe, target: Target, mean: Array, served: Served | None) -> Array:
    """The observations that the Gaussian `mean` meets, as it does unless F differs; else NaN."""
    if served is None:
        return np.full(mean.shape, np.nan)
    readings = target.at_twins(served.maps.network, served.maps.observed)
    close = 1e-6 * np.fmax.reduce(np.abs(readings), axis=None, initial=0)
    return np.where(np.abs(recipe.link.inverse(mean) - readings) <= close, readings, np.nan)


def _kept(readings: Array, values: Array) -> Array:
    return np.where(np.isnan(readings), values, readings)


def summary(
    recipe: Recipe,
    quantiles: Array | None,
    group: int,
    block: Block[Target, Instants],
    served: Served | None,
) -> Array:
    """The mean; given `quantiles`, also the standard deviation and each of them."""
    target, maps = block.site, served.maps if served else None
    mean = recipe.mean(target, block.time, block.values, served)
    if served is None and quantiles is None and recipe.link.is_identity:
        return mean[None]
    readings = _readings(recipe, target, mean, served)
    if quantiles is None and recipe.link.is_identity:
        return _kept(readings, mean)[None]
    variance = target.error_variance(block.time, maps) + 0 * mean
    variance = np.where(np.isnan(readings) & (variance != 0), variance, recipe.nugget)
    expected, spread = recipe.link.moments(mean, variance)
    if quantiles is None:
        return _kept(readings, expected)[None]
    levels = recipe.link.inverse(mean + ndtri(quantiles)[:, None, None] * np.sqrt(variance))
    return np.concatenate([[_kept(readings, expected), np.sqrt(spread)], levels])


def draws(
    recipe: Recipe,
    groups: tuple[int, ...],
    seed: tuple[int, ...],
    group: int,
    block: Block[Sampler, Instants],
    served: Served | None,
) -> Array:
    """One group of joint draws."""
    target, maps = block.site.target, served.maps if served else None
    mean = recipe.mean(target, block.time, block.values, served)
    errors = block.site.errors(block.time, maps, (*seed, group), groups[group])
    return _kept(_readings(recipe, target, mean, served), recipe.link.inverse(mean + errors))


def filled(
    recipe: Recipe, group: int, block: Block[Target, Instants], served: Served | None
) -> Array:
    """The block's first array, the response, with its gaps filled."""
    (Z, *F), target = block.values, block.site
    result, gaps = Z.astype(np.result_type(Z, np.float32)), np.isnan(Z)
    mean = recipe.mean(target, block.time, F, served)[gaps]
    if not recipe.link.is_identity:
        variance = target.error_variance(block.time, served.maps if served else None)
        mean = recipe.link.moments(mean, variance[gaps])[0]
    result[gaps] = mean
    return result[None]


def left_out(
    recipe: Recipe, group: int, block: Block[Target, Instants], served: Served | None
) -> Array:
    """Each reading's mean and standard deviation given all the others, and its departure over that.

    The departure is that of the Gaussian field, which for a censored reading lies beyond its limit.
    """
    (Z, *F), target = block.values, block.site
    if served is None or served.left_out is None:
        return np.full((3, *Z.shape), np.nan)
    network, mean = served.maps.network, recipe.mean(target, block.time, F, served)
    departure, variance = (target.at_twins(network, x) + 0 * Z + 0 * mean for x in served.left_out)
    expected, spread = recipe.link.moments(mean - departure, variance)
    return np.array(
        [expected, np.sqrt(spread), departure / np.sqrt(np.where(variance, variance, 1))]
    )
