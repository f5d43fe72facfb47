"""Which of a file's columns goes by which of our names."""

import re
from collections.abc import Collection, Sequence

_NUMBER = "(id|number|num|nr|no|index|idx)"
# Patterns for a name without the signs between its words.
_SYNONYMS = {
    "event_id": f"i?(event|evt|evnt){_NUMBER}?|ev{_NUMBER}",
    "track_id": f"i?(track|trk){_NUMBER}?",
    "hit_id": "hitid",
    "layer": "layer(index|idx)",
}
# These may as well count from 1, or within a track or a part of the detector, or mean something else.
_DOUBTFUL = {
    "event_id": f"i?ev|eid|nevent|nevt|.+(event|evt){_NUMBER}|(entry|frame|collision|trigger){_NUMBER}?",
    "track_id": "tid|.+(track|trk)id",
    "hit_id": rf"i?hit{_NUMBER}?|id|hid|.+hitid|__indexlevel\d+__",
    "layer": f"i?(layer|lay|lyr|plane){_NUMBER}?",
}


def plain_name(name: str) -> str:
    """A column's name without what people vary: letter case, padding, quotes and the sign between words."""
    return re.sub(r"[\s-]+", "_", name.strip().strip('"').strip().lower())


def same_words(name: str, other: str) -> bool:
    """Whether two plain names differ at most as `event_id` and `eventid` do."""
    return _joined(name) == _joined(other)


def standing_for(name: str, names: Sequence[str], required: bool) -> list[str]:
    """Those of the plain `names` that surely mean `name`, in the closest spelling that occurs."""
    if name in names or not (required or name in _SYNONYMS):
        return [other for other in names if other == name]
    return [other for other in names if same_words(name, other)] or _matching(_SYNONYMS.get(name, ""), names)


def resembling(name: str, names: Collection[str]) -> list[str]:
    """Those of the plain `names` that may mean `name`."""
    if name == "layer" and "volumeid" in map(_joined, names):
        return []  # as in TrackML's and ACTS's files, which number the layers within each volume
    return _matching(f"{_joined(name)}|{_DOUBTFUL.get(name, '')}", names)


def _matching(pattern: str, names: Collection[str]) -> list[str]:
    return [name for name in names if name and re.fullmatch(pattern, _joined(name))]


def _joined(name: str) -> str:
    return re.sub(r"(?<=[a-z])[_.](?=[a-z\d])", "", name)
