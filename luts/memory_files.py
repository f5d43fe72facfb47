"""A memory in the formats that FPGA tools and numpy load. Equal memories give equal bytes."""

import io
import zipfile
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tripletfit.luts.memory import Field, Memory, word_layout

_LIMB_BITS = 64


def to_mem(memory: Memory) -> bytes:
    """For `$readmemh`. Vivado's synthesis allows one word a line and nothing else, not even a comment."""
    return _text(_hexadecimal(memory))


def to_coe(memory: Memory) -> bytes:
    """For Xilinx's memory generators. The vector must be the last keyword."""
    vector = ",\n".join(_hexadecimal(memory)) + ";"
    return _text([*_comments(memory, ";"), "memory_initialization_radix=16;", "memory_initialization_vector=", vector])


def to_mif(memory: Memory) -> bytes:
    """For Quartus."""
    digits = len(f"{memory.depth - 1:X}")
    header = [f"DEPTH = {memory.depth};", f"WIDTH = {memory.width};", "ADDRESS_RADIX = HEX;", "DATA_RADIX = HEX;"]
    pairs = (f"{address:0{digits}X} : {word};" for address, word in enumerate(_hexadecimal(memory)))
    return _text([*_comments(memory, "--"), *header, "CONTENT", "BEGIN", *pairs, "END;"])


def to_npz(memory: Memory) -> bytes:
    """One int64 array for each field. A wide field has a row of uint64 for each word, its lowest bits first."""
    content = io.BytesIO()
    # Not numpy.savez, which takes a field called `file` for its own argument.
    with zipfile.ZipFile(content, "w") as archive:
        for field in memory.fields:
            values = memory[field.name]
            array = io.BytesIO()
            np.save(array, _to_limbs(values, field) if field.is_wide else values.astype("<i8"))
            archive.writestr(zipfile.ZipInfo(f"{field.name}.npy"), array.getvalue(), zipfile.ZIP_DEFLATED, 1)
    return content.getvalue()


def from_npz(content: bytes, name: str, layout: Mapping[str, Any]) -> Memory:
    """The memory that gave `content` and `layout`."""
    fields = [Field(**{key: value for key, value in entry.items() if key != "lsb"}) for entry in layout["fields"]]
    with np.load(io.BytesIO(content)) as arrays:
        values = {
            field.name: _from_limbs(arrays[field.name], field) if field.is_wide else arrays[field.name]
            for field in fields
        }
    return Memory(name, fields, values, layout["address"])


ENCODERS: Mapping[str, Callable[[Memory], bytes]] = {"mem": to_mem, "coe": to_coe, "mif": to_mif, "npz": to_npz}
FORMATS = tuple(ENCODERS)


def _hexadecimal(memory: Memory) -> list[str]:
    pattern = f"0{-(-memory.width // 4)}X"
    return [format(word, pattern) for word in memory.words()]


def _comments(memory: Memory, mark: str) -> list[str]:
    """Names and numbers only: free text could end the comment, and belongs to the manifest."""
    return [
        f"{mark} {memory.name}: {memory.depth} words of {memory.width} bits",
        *(
            f"{mark} [{field['lsb'] + field['bits'] - 1}:{field['lsb']}] {field['name']}{' signed' * field['signed']}"
            for field in word_layout(memory.fields)
        ),
    ]


def _text(lines: list[str]) -> bytes:
    return ("\n".join(lines) + "\n").encode("ascii")


def _to_limbs(values: NDArray[Any], field: Field) -> NDArray[Any]:
    size = -(-field.bits // _LIMB_BITS) * _LIMB_BITS // 8
    content = b"".join(value.to_bytes(size, "little", signed=field.signed) for value in values)
    return np.frombuffer(content, "<u8").reshape(len(values), -1)


def _from_limbs(limbs: NDArray[Any], field: Field) -> list[int]:
    return [int.from_bytes(row.tobytes(), "little", signed=field.signed) for row in limbs]
