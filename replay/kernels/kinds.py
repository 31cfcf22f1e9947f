"""The types of compiled code. They stand in for numba's, so that cached kernels run without importing it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    """A number as numpy names it, "void", "lanes" of or a "pointer" to `item`, or a "struct" of `fields`."""

    name: str
    item: "Kind | None" = None
    fields: tuple[tuple[str, "Kind"], ...] = ()

    def __call__(self, *arguments: "Kind") -> "Signature":
        """`INT(FLOAT, FLOAT)` is a function from two floats to an integer."""
        return Signature(self, arguments)

    @property
    def size(self) -> int:
        """Its bytes in a struct."""
        return sum(kind.size for _, kind in self.fields) if self.name == "struct" else 8


@dataclass(frozen=True)
class Signature:
    returns: Kind
    arguments: tuple[Kind, ...]


def pointer(item: Kind) -> Kind:
    return Kind("pointer", item)


void, FLOAT, INT, KEY = map(Kind, ("void", "float64", "int64", "uint64"))
FLOATS, INTS, KEYS = map(pointer, (FLOAT, INT, KEY))
FLOATS32, INTS16 = pointer(Kind("float32")), pointer(Kind("int16"))
LANES = 4
FLOAT_LANES, KEY_LANES, TRUTH_LANES = (Kind("lanes", item) for item in (FLOAT, KEY, Kind("boolean")))
