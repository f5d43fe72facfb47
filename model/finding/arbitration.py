"""Choosing among tracks that share hits, and among twin tracks that overlapping modules make of one particle."""

import numpy as np

from tripletfit.model.base.arrays import Bools, Ints
from tripletfit.model.finding.track_rows import HOLE

_NOBODY = np.iinfo(np.int64).max


def arbitrate(rows: Ints, hits: int, rounds: Ints | None = None) -> tuple[Bools, Bools]:
    """Which tracks stay, and which are left undecided after their number of `rounds`.

    `rows` has shape (layers, tracks), with the best track first.
    """
    tracks, present = np.arange(rows.shape[1]), rows != HOLE
    rows = np.where(present, rows, hits + tracks)  # a hole is a hit that no other track wants
    owner = _greedy_owners(rows, hits + len(tracks), rounds)
    twin_hits = _twin_hits(rows, present, owner)[rows].sum(axis=0)
    most = np.array([duplicate_threshold(count) for count in range(len(rows) + 1)])[present.sum(axis=0)]
    return (owner[rows[0]] == tracks) & (twin_hits < most), np.asarray((owner[rows] == _NOBODY).all(axis=0))


def rounds_within(budget: int, tracks: Ints) -> Ints:
    """The block passes over its list once to load it, and twice in each round. The first round is always done."""
    return np.maximum(-(-budget // (tracks + 1)) // 2, 1)


def duplicate_threshold(hits: int) -> int:
    """A track with so many hits that would also suit a better track is a second image of a particle."""
    return max(hits - 1, 3)


def _greedy_owners(rows: Ints, hits: int, rounds: Ints | None) -> Ints:
    """Each hit's track, if tracks are taken best first unless one of their hits is gone.

    In each round, every track that is the best claimant of all its hits wins. That equals going down the list.
    """
    owner, claim = np.full(hits, _NOBODY), np.full(hits, _NOBODY)
    live, done = np.arange(rows.shape[1]), 0
    while len(live := live if rounds is None else live[rounds[live] > done]):
        done += 1
        wanted = rows[:, live]
        claim[wanted] = _NOBODY
        for layer in wanted:
            np.minimum.at(claim, layer, live)
        wins = (claim[wanted] == live).all(axis=0)
        owner[wanted[:, wins]] = live[wins]
        live = live[(owner[wanted] == _NOBODY).all(axis=0)]
    return owner


def _twin_hits(rows: Ints, present: Bools, owner: Ints) -> Bools:
    """The hits of winners that make an accepted track with all the other hits of a better winner."""
    twin = np.zeros(len(owner), bool)
    owners = owner[rows]
    for layer, own in enumerate(owners):
        others, counted = np.delete(owners, layer, axis=0), np.delete(present, layer, axis=0)
        other = np.where(counted[0], others[0], others[1])
        one_owner = ((others == other) | ~counted).all(axis=0)
        twin[rows[layer, present[layer] & one_owner & (other < own) & (own != _NOBODY)]] = True
    return twin
