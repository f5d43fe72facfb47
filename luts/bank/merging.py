"""Covering the fine patterns with few boxes, each of which one ternary word can express."""

from dataclasses import dataclass

import numpy as np

from tripletfit.luts.bank.counting import KEY_STEPS, Census, keys_of, strip_ranges
from tripletfit.model.base.arrays import Ints
from tripletfit.model.finding.patterns import PatternBank, Superstrips

# Boxes are grown side by side, from this share of the fine patterns that are left. More would mostly collide.
_ROUND_SHARE, _ROUND_LIMITS = 128, (16, 2048)


@dataclass(frozen=True)
class Boxes:
    """Runs of strips, of shape (2·layers, boxes), and the training tracks that each box was the first to cover."""

    start: Ints
    length: Ints
    tracks: Ints

    def __len__(self) -> int:
        return len(self.tracks)

    def __getitem__(self, index: Ints | slice) -> "Boxes":
        return Boxes(self.start[:, index], self.length[:, index], self.tracks[index])

    def bank(self, strips: Superstrips) -> PatternBank:
        return PatternBank.of_runs(strips, self.start, self.length)

    def members(self) -> tuple[Ints, Ints]:
        """Every fine pattern in every box: which box, and its key."""
        box, key = np.arange(len(self)), keys_of(self.start)
        for length, step in zip(self.length, KEY_STEPS, strict=False):
            repeats = length[box]
            offset = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
            box, key = np.repeat(box, repeats), np.repeat(key, repeats) + offset * step
        return box, key

    def coverage(self, sample: Census) -> Ints:
        """For each n from 0, how many of the sample's tracks the first n boxes cover."""
        box, key = self.members()
        first = np.full(len(sample) + 1, len(self))
        np.minimum.at(first, sample.find(key), box)
        gained = np.bincount(first[:-1], sample.count, len(self) + 1)[:-1]
        return np.append(0, np.cumsum(gained)).astype(np.int64)


def merge(strips: Superstrips, census: Census, dont_care_bits: int, least_gain: int) -> Boxes:
    """Boxes over the whole census, the most frequent first.

    The most frequent pattern that is still open starts a box. That doubles along the axis where it gains most open
    tracks, up to `dont_care_bits` times and for as long as it gains `least_gain`.
    """
    waiting = np.argsort(-census.count, kind="stable")
    if not dont_care_bits:
        start = census.patterns[:, waiting].astype(np.int64)
        return Boxes(start, np.ones_like(start), census.count[waiting])
    open_tracks, parts = np.append(census.count, 0), []
    while len(waiting):
        seeds = waiting[: np.clip(len(waiting) // _ROUND_SHARE, *_ROUND_LIMITS)]
        grown = _grown(strips, census, open_tracks, seeds, dont_care_bits, least_gain)
        grown = grown[np.argsort(-grown.tracks, kind="stable")]
        box, key = grown.members()
        place = census.find(key)
        box, place = box[open_tracks[place] > 0], place[open_tracks[place] > 0]
        # A box stands if no better one of this round wants any of its patterns. The others' seeds wait on.
        _, first, wanted = np.unique(place, return_index=True, return_inverse=True)
        stands = np.bincount(box[box[first][wanted] != box], minlength=len(grown)) == 0
        open_tracks[place[stands[box]]] = 0
        parts.append(grown[np.flatnonzero(stands)])
        waiting = waiting[open_tracks[waiting] > 0]
    boxes = Boxes(*(np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in vars(parts[0])))
    return boxes[np.argsort(-boxes.tracks, kind="stable")]


def _grown(strips: Superstrips, census: Census, open_tracks: Ints, seeds: Ints, bits: int, least_gain: int) -> Boxes:
    low, high = (end[:, None] for end in strip_ranges(strips))
    start = census.patterns[:, seeds].astype(np.int64)
    length, tracks, steps = np.ones_like(start), open_tracks[seeds], KEY_STEPS[: len(start), None, None]
    # Of the boxes that still grow: the strips (axes, boxes, members) and the keys (boxes, members) of their patterns.
    growing, members, keys = np.arange(len(seeds)), start[:, :, None].copy(), census.key[seeds, None]
    for _ in range(bits):
        old, size = start[:, growing], length[:, growing]
        # A doubled run starts at a multiple of the present length, below or above.
        new = np.stack([old // size * size, -(-old // size) * size - size])
        move = np.where(members < (new + size)[..., None], size[..., None], -size[..., None])
        gain = open_tracks[census.find(keys + move * steps)].sum(axis=-1) * ((new >= low) & (new + 2 * size <= high))
        side, axis = np.divmod(gain.reshape(-1, len(growing)).argmax(axis=0), len(start))
        kept = np.flatnonzero(gain.max(axis=(0, 1)) >= least_gain)
        if not len(kept):
            break
        growing, side, axis = growing[kept], side[kept], axis[kept]
        start[axis, growing] = new[side, axis, kept]
        length[axis, growing] *= 2
        tracks[growing] += gain[side, axis, kept]
        move, added = move[side, axis, kept], members[:, kept]
        added[axis, np.arange(len(kept))] += move
        members = np.concatenate([members[:, kept], added], axis=-1)
        keys = np.concatenate([keys[kept], keys[kept] + move * steps[axis, 0]], axis=-1)
    return Boxes(start, length, tracks)
