"""The indexes that pandas keeps in a Parquet file's metadata, and in no column."""

from typing import Any


def range_indexes(schema: Any) -> dict[str, range]:
    """By name. One without a name is called as pandas would call its column, unless it only numbers the rows."""
    try:
        levels = (schema.pandas_metadata or {}).get("index_columns", [])
    except ValueError:
        return {}  # no JSON, so pandas did not write it
    indexes = {}
    for place, level in enumerate(levels):
        if isinstance(level, dict) and level.get("kind") == "range":
            values = range(level["start"], level["stop"], level["step"])
            if level["name"] is not None:
                indexes[str(level["name"])] = values
            elif values != range(len(values)):
                indexes[f"__index_level_{place}__"] = values
    return indexes
