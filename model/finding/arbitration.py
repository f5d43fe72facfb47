"""Choosing among tracks that share hits, and among twin tracks that overlapping modules make of one particle."""

import numpy as np

from tripletfit.model.arrays import Bools, Ints

_NOBODY = np.iinfo(np.int64).max


def arbitrate(rows: Ints, hits: int) -> Bools:
    """Which tracks stay. `rows` has shape (layers, tracks), with the best track first."""
    owner = _greedy_owners(rows, hits)
    winners = owner[rows[0]] == np.arange(rows.shape[1])
    return np.asarray(winners & (_shadows(rows, owner)[rows].sum(axis=0) < twin_shadows(len(rows))))


def twin_shadows(layers: int) -> int:
    """A track with so many hits that would also suit a better track is a second image of a particle."""
    return max(layers - 1, 3)


def _greedy_owners(rows: Ints, hits: int) -> Ints:
    """Each hit's track, if tracks are taken best first unless one of their hits is gone.

    In each round, every track that is the best claimant of all its hits wins. That equals going down the list.
    """
    owner, claim = np.full(hits, _NOBODY), np.full(hits, _NOBODY)
    live = np.arange(rows.shape[1])
    while len(live):
        wanted = rows[:, live]
        claim[wanted] = _NOBODY
        for layer in wanted:
            np.minimum.at(claim, layer, live)
        wins = (claim[wanted] == live).all(axis=0)
        owner[wanted[:, wins]] = live[wins]
        live = live[(owner[wanted] == _NOBODY).all(axis=0)]
    return owner


def _shadows(rows: Ints, owner: Ints) -> Bools:
    """The hits of winners that make an accepted track with all the other hits of a better winner."""
    shadow = np.zeros(len(owner), bool)
    owners = owner[rows]
    for layer, own in enumerate(owners):
        others = np.delete(owners, layer, axis=0)
        shadow[rows[layer, (others == others[0]).all(axis=0) & (others[0] < own) & (own != _NOBODY)]] = True
    return shadow
