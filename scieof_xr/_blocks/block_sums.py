"""The pass that collects, for each block of time, what a refit needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import orth
from scipy.sparse import csr_array

from scieof_xr._blocks.field import Block, Field, Sums
from scieof_xr._inference.resampling import BlockSums, Refit
from scieof_xr._types import Array

_ROUNDS = 12  # of guessing a covariate in the gaps
_WHOLE = 2**24  # entries of data with gaps that are guessed in one piece


@dataclass(frozen=True, eq=False)
class AtSites:
    """The model at each site: `fixed` is the mean and each removed term's coefficient.

    `basis` is (site, function), orthonormal under the weights, or None to keep every site.
    """

    loadings: Array
    fixed: Array
    weights: Array
    basis: Array | csr_array | None


@dataclass(frozen=True, eq=False)
class AtSteps:
    """The model at each step: `terms` is the constant and the removed terms."""

    scores: Array
    terms: Array
    blocks: Array


@dataclass(frozen=True, eq=False)
class Reading:
    """The fitted b, and a function that checks a block's values and returns them as modelled."""

    b: Array
    prepare: Callable[[list[Array]], list[Array]]


def _guessed(F: Array, missing: Array, site: AtSites, time: AtSteps) -> Array:
    """A (step, site) covariate whose gaps hold only what the modes can absorb.

    The gaps then say nothing about b, as in a fit to the observed entries alone.
    """
    root = np.sqrt(site.weights)[:, None]
    U, V = orth(site.loadings * root), orth(np.hstack([time.terms, time.scores]))
    onto, back = U * root, np.divide(U, root, out=np.zeros_like(U), where=root > 0).T
    count, total = np.sum(~missing, axis=0), np.sum(F, axis=0, where=~missing)
    means = np.where(count > 0, total / np.maximum(count, 1), total.sum() / max(count.sum(), 1))
    F = np.where(missing, means, F)
    for _ in range(_ROUNDS):
        absorbed = V @ (V.T @ F)
        np.copyto(F, absorbed + (F - absorbed) @ onto @ back, where=missing)
    return F


def _adjusted(reading: Reading, block: Block[AtSites, AtSteps]) -> tuple[Array, Array]:
    """The (array, step, site) values with their gaps guessed, and where those are."""
    site, time = block.site, block.time
    X = np.array(reading.prepare(block.values), dtype=np.float64)
    X[0] -= time.terms @ site.fixed.T
    for b, F in zip(reading.b, X[1:], strict=True):
        X[0] -= b * F
    missing = np.isnan(X[0])
    if missing.any():
        np.copyto(X[0], time.scores @ site.loadings.T, where=missing)
        for k in range(1, len(X)):
            X[k] = _guessed(X[k], missing, site, time)
    return X, missing


def _collect(reading: Reading, block: Block[AtSites, AtSteps]) -> Sums:
    (X, missing), site, time = _adjusted(reading, block), block.site, block.time
    sums, weighted = Sums(by_site={"gaps": missing.sum(axis=0)}), X * site.weights
    if site.basis is None:
        sums.by_time["C"] = X.transpose(1, 0, 2)
    else:
        C = weighted.reshape(-1, X.shape[2]) @ site.basis
        sums.by_time["C"] = C.reshape(*X.shape[:2], -1).transpose(1, 0, 2)
    for number in np.unique(time.blocks):
        steps = np.flatnonzero(time.blocks == number)
        own = X[:, steps]
        sums.total[f"G{number}"] = (
            weighted[:, steps].reshape(len(X), -1) @ own.reshape(len(X), -1).T
        )
        sums.by_site[f"terms{number}"] = (time.terms[steps].T @ own).transpose(2, 0, 1)
    return sums


def block_sums(
    field: Field, reading: Reading, site: AtSites, time: AtSteps
) -> tuple[BlockSums, Array]:
    """The sums, and the share of each site's steps that have data. Each chunk is read once."""
    task, size = partial(_collect, reading), field.sites.size * field.times.size
    if size * len(field.arrays) <= _WHOLE:  # so that the guesses do not depend on the chunks
        loaded = field.loaded()
        assert loaded is not None  # no cell is watched
        sums = task(Block(list(loaded.arrays), site, time))
        found = sums.total | sums.by_time | sums.by_site
    else:
        found = field.reduce(
            task, site, time, "Resampling", "space" if site.basis is None else None
        )
    numbers, w = range(time.blocks.max() + 1), site.weights
    C, whole = found["C"].transpose(1, 2, 0), site.basis is None
    return BlockSums(
        C=C,
        weights=w if whole else np.ones(C.shape[1]),
        constant=np.ones(w.size) if site.basis is None else w @ site.basis,
        G=np.array([found[f"G{number}"] for number in numbers]),
        by_site=np.array([found.pop(f"terms{number}") for number in numbers]),
        site_weights=w,
        terms=time.terms,
        blocks=time.blocks,
    ), 1 - found["gaps"] / field.times.size


def sketch(weights: Array, size: int, seed: int) -> csr_array:
    """A (site, size) basis that keeps weighted inner products on average (Charikar et al. 2002)."""
    rng, sites = np.random.default_rng(seed), np.arange(weights.size)
    signs = rng.choice([-1.0, 1.0], sites.size) / np.sqrt(np.where(weights > 0, weights, np.inf))
    return csr_array((signs, (sites, rng.permutation(sites) % size)), shape=(sites.size, size))


@dataclass(frozen=True, eq=False)
class _Projectors:
    model: AtSteps
    columns: Array


def _project(reading: Reading, block: Block[AtSites, _Projectors]) -> Sums:
    X = _adjusted(reading, Block(block.values, block.site, block.time.model))[0]
    return Sums(by_site={"loadings": X[0].T @ block.time.columns})


def loadings_by_pass(
    field: Field, reading: Reading, site: AtSites, time: AtSteps, found: list[Refit]
) -> list[Array]:
    """Each refit's (site, mode) loadings from a second pass, for a model without F."""
    columns = _Projectors(time, np.hstack([each.projector for each in found]))
    task = partial(_project, reading)
    stacked = field.reduce(task, replace(site, basis=None), columns, "Resampling")["loadings"]
    parts = np.hsplit(stacked, len(found))
    for each, own in zip(found, parts, strict=True):
        own -= each.offset
    return parts
