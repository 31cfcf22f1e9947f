"""C structs that Python fills and kernels read by name: `s.pulls[arm] += 1`."""

from collections.abc import Mapping
from dataclasses import dataclass, is_dataclass
from typing import Annotated, Any, TypeAlias, get_type_hints

import numpy as np
from llvmlite import ir
from numpy.typing import ArrayLike, NDArray

from replay.kernels.kinds import FLOAT, FLOATS, FLOATS32, INT, INTS, INTS16, KEY, KEYS, LANES, Kind, void
from replay.kernels.lanes import padded
from replay.kernels.parts import intrinsic

__all__ = ["FLOAT", "FLOATS", "FLOATS32", "INT", "INTS", "INTS16", "KEY", "KEYS", "void"]

Fields: TypeAlias = Any
"""A struct as a kernel sees it."""
Pointer: TypeAlias = Any
"""An array as a kernel sees it: no length, no bounds check."""


@dataclass(frozen=True)
class Own:
    """An array of which each struct gets its own copy: one that starts as `fill`, a number or an array.

    Lanes may be read from any place in it, and written up to the next whole number of them.
    """

    length: int
    fill: float | NDArray[Any] = 0


Int = Annotated[ArrayLike, INT]
Float = Annotated[ArrayLike, FLOAT]
Key = Annotated[ArrayLike, KEY]
Ints = Annotated[Own | ArrayLike, INTS]
Keys = Annotated[Own | ArrayLike, KEYS]
Ints16 = Annotated[Own | ArrayLike, INTS16]
Floats = Annotated[Own | ArrayLike, FLOATS]
Floats32 = Annotated[Own | ArrayLike, FLOATS32]
"""For the fields of a dataclass that declares a struct; its instances hold the values to fill it with."""


def values_of(instance: Any, prefix: str = "") -> dict[str, Any]:
    """Such an instance's values, those of a part under `part.field`."""
    found: dict[str, Any] = {}
    for name, value in vars(instance).items():
        is_part = is_dataclass(value) and not isinstance(value, Own)
        found |= values_of(value, f"{prefix}{name}.") if is_part else {prefix + name: value}
    return found


def _struct_at(builder: Any, address: Any, size: int) -> Any:
    return builder.inttoptr(address, ir.ArrayType(ir.IntType(8), size).as_pointer())


class Struct:
    """A layout of 8-byte fields, and of parts that are structs themselves: `run.count.clicks`."""

    def __init__(self, **fields: Any) -> None:
        self.fields: dict[str, Any] = {}
        """Those of a part under `part.field`."""
        for name, kind in fields.items():
            is_part = isinstance(kind, Struct)
            self.fields |= {f"{name}.{inner}": k for inner, k in kind.fields.items()} if is_part else {name: kind}
        layout = tuple((name, kind.type if isinstance(kind, Struct) else kind) for name, kind in fields.items())
        self.type: Kind = Kind("struct", fields=layout)
        self.arrays = {name: np.dtype(kind.item.name) for name, kind in self.fields.items() if kind.item}
        """The fields that point to arrays, and what those hold."""
        self.dtype = np.dtype([(name, "u8" if kind.item else kind.name) for name, kind in self.fields.items()])
        size = self.type.size
        self.at = intrinsic(self.type(INT))(lambda builder, address: _struct_at(builder, address, size))
        """In a kernel, the struct at an address."""

    @staticmethod
    def of(declaration: type) -> "Struct":
        hints = get_type_hints(declaration, include_extras=True)
        return Struct(**{k: Struct.of(h) if isinstance(h, type) else h.__metadata__[0] for k, h in hints.items()})

    def is_array(self, name: str) -> bool:
        return name in self.arrays


def _aligned_rows(rows: int, length: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Zeros, each row starting where lanes load fastest, and with room after the last."""
    width = padded(length)
    flat = np.zeros(rows * width + 2 * LANES, dtype)
    skip = -(flat.ctypes.data // dtype.itemsize) % LANES
    return flat[skip : skip + rows * width].reshape(rows, width)[:, :length]


class Structs:
    """Structs in memory, and the arrays that they point to. Fields that are not given start at 0.

    A number field takes one value or one for each struct. An array field takes an `Own`, one array that all the
    structs share, or a two-dimensional array with a row for each.
    """

    def __init__(self, struct: Struct, values: Mapping[str, Any], count: int = 1) -> None:
        self._struct = struct
        self._records = np.zeros(count, struct.dtype)
        self._arrays: dict[str, NDArray[Any]] = {}
        self._places = np.arange(count)
        self._first: int = self._records.ctypes.data
        for name, value in values.items():
            self[name] = value

    def __setitem__(self, name: str, value: Any) -> None:
        if (dtype := self._struct.arrays.get(name)) is None:
            self._records[name] = value
            return
        if isinstance(value, Own):
            array = _aligned_rows(len(self._records), value.length, dtype)
            array[:] = value.fill
        else:
            array = np.ascontiguousarray(value, dtype)
        self._arrays[name], first = array, array.ctypes.data
        self._records[name] = first + array.strides[0] * self._places if array.ndim == 2 else first

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._arrays[name] if name in self._arrays else self._records[name]

    def address(self, index: int = 0) -> int:
        return self._first + index * self._struct.dtype.itemsize

    def addresses(self) -> NDArray[np.int64]:
        return self._first + self._struct.dtype.itemsize * self._places
