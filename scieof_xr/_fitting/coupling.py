"""`mca`, `cca` and `rda`: one method on two models, with three whitenings."""

from dataclasses import replace
from typing import Literal

import numpy as np

from scieof_xr._errors import InputError, is_integer, shown, warn
from scieof_xr._methods import coupled
from scieof_xr._methods.coupled import CoupledModes, Coupling
from scieof_xr._results.components import mode_count
from scieof_xr._results.coupled import Coupled
from scieof_xr._results.model import Model
from scieof_xr._results.pairing import Pairing, paired_samples

Ranks = Literal["auto"] | int | tuple[int, int]
_USUAL = 3


def mca(
    left: Model, right: Model, n_modes: int = _USUAL, lag: int = 0, *, rank: Ranks = "auto"
) -> Coupled:
    """Maximum covariance analysis: the pairs of patterns whose scores covary most.

    It is the singular value decomposition of the weighted cross-covariance.

    Parameters
    ----------
    left, right : Model
        From `eof` or `fit`, on any sites. The analysis sees only their modes, so keep most of the
        variance, as with ``n_modes=0.95``. The steps that both have are used.
    n_modes : int
        How many pairs of modes to find.
    lag : int
        The steps by which `right` is later. Two seasonal models pair each left season with the
        first right season whose middle is not earlier, and the lag counts years from there.
    rank : "auto", int or pair of int
        How many of the models' leading modes to use. "auto" is all of them.

    Returns
    -------
    Coupled
        The pairs of modes, with their validation and p-values.

    Warns
    -----
    SCIEOFWarning
        If a model keeps under half of its field's variance.

    Examples
    --------
    >>> import scieof_xr as sx
    >>> sst = sx.sample_ersst().sst.sel(lat=slice(-20, 20))
    >>> options = dict(n_modes=0.95, weights="area", remove=["seasonal", "trend"])
    >>> pacific = sst.sel(lon=slice(150, 280)).scieof.eof(**options)
    >>> indian = sst.sel(lon=slice(40, 110)).scieof.eof(**options)
    >>> bool(sx.mca(pacific, indian, n_modes=1, lag=3).p_value < 0.05)
    True
    """
    return _couple("mca", left, right, n_modes, lag, rank)


def cca(
    left: Model, right: Model, n_modes: int = _USUAL, lag: int = 0, *, rank: Ranks = "auto"
) -> Coupled:
    """Canonical correlation analysis: the pairs of patterns whose scores correlate most.

    With many modes any two fields correlate, so read ``validated_correlation`` and ``p_value``.

    Parameters
    ----------
    left, right : Model
        From `eof` or `fit`, on any sites. The analysis sees only their modes, so keep most of the
        variance, as with ``n_modes=0.95``. The steps that both have are used.
    n_modes : int
        How many pairs of modes to find.
    lag : int
        The steps by which `right` is later. Two seasonal models pair each left season with the
        first right season whose middle is not earlier, and the lag counts years from there.
    rank : "auto", int or pair of int
        How many of the models' leading modes to use. With "auto", held-out blocks of time choose.

    Returns
    -------
    Coupled
        The pairs of modes, with their validation and p-values.

    Warns
    -----
    SCIEOFWarning
        If a model keeps under half of its field's variance.
    """
    return _couple("cca", left, right, n_modes, lag, rank)


def rda(
    left: Model, right: Model, n_modes: int = _USUAL, lag: int = 0, *, rank: Ranks = "auto"
) -> Coupled:
    """Redundancy analysis: the patterns of `left` that explain most of the variance of `right`.

    It whitens the left side as CCA does, and leaves the right side as MCA does.

    Parameters
    ----------
    left, right : Model
        From `eof` or `fit`, on any sites. The analysis sees only their modes, so keep most of the
        variance, as with ``n_modes=0.95``. The steps that both have are used.
    n_modes : int
        How many pairs of modes to find.
    lag : int
        The steps by which `right` is later. Two seasonal models pair each left season with the
        first right season whose middle is not earlier, and the lag counts years from there.
    rank : "auto", int or pair of int
        How many of the models' leading modes to use. One number is for `left`, and `right` keeps
        all. With "auto", held-out blocks of time choose that number.

    Returns
    -------
    Coupled
        The pairs of modes, with their validation and p-values.

    Warns
    -----
    SCIEOFWarning
        If a model keeps under half of its field's variance.
    """
    return _couple("rda", left, right, n_modes, lag, rank)


def _given_rank(method: str, rank: object, pairing: Pairing) -> tuple[int, int] | None:
    """The rank of each side, or None if it is to be chosen."""
    if rank is None or (isinstance(rank, str) and rank == "auto"):
        return None
    sizes = [side.size.size for side in pairing.sides]
    both = [rank, sizes[1] if method == "rda" else rank] if is_integer(rank) else rank
    listed = list(both) if isinstance(both, list | tuple | np.ndarray) else []
    if len(listed) != 2 or not all(is_integer(own) and int(own) > 0 for own in listed):
        raise InputError(
            f"rank is {shown(rank)}. Give 'auto', a positive integer, or a pair of them."
        )
    for own, side in zip(listed, pairing.sides, strict=True):
        if own > (most := len(side.state.rotation)):
            raise InputError(
                f"rank is {rank}, but the model of {side.name} has {most} modes. Give a lower rank "
                "or a pair, or fit that model with more modes."
            )
    return min(int(listed[0]), sizes[0]), min(int(listed[1]), sizes[1])


def _couple(
    method: str, left: Model, right: Model, n_modes: int, lag: int, rank: object
) -> Coupled:
    for name, model in (("left", left), ("right", right)):
        if not isinstance(model, Model):
            raise InputError(
                f"{name} is a {type(model).__name__}, but {method} takes two models. Give "
                "data.scieof.eof(n_modes=0.95, ...) of each field."
            )
    if not is_integer(lag):
        raise InputError(f"lag is {shown(lag)}. Give a whole number of steps.")
    samples = paired_samples(left._state, right._state, int(lag))
    pairing = Pairing.of(left._state, right._state, int(lag), samples)
    (X, Y), given = pairing.values, _given_rank(method, rank, pairing)
    sizes = given or (X.shape[1], Y.shape[1])
    why = f"the sides have {sizes[0]} and {sizes[1]} modes over {len(X)} common steps"
    count = mode_count(n_modes, _USUAL, min(*sizes, len(X) - 1), why)
    ranks = [given] if given else coupled.candidate_ranks(method, count, len(X), np.array(sizes))
    coupling = Coupling(method, count, tuple(ranks), limited=given is not None)
    chosen = coupled.best_ranks(X, Y, pairing.timeline, coupling)
    P, Q = coupled.filters(X, Y, method, count, chosen)
    signs = pairing.sides[0].peak_factors((X @ P).T @ X)
    coupling = replace(coupling, count=P.shape[1])
    fit = CoupledModes(coupling, chosen, int(lag), samples, (P * signs, Q * signs))
    for text in pairing.doubts(fit):
        warn(text)
    return Coupled(pairing, fit)
