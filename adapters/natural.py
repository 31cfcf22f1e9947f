"""The order in which people expect names with numbers in them."""

import re


def natural(name: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts part-2 before part-10."""
    parts = re.split(r"([0-9]+)", name)
    return [(len(part.lstrip("0")), part.lstrip("0")) if odd % 2 else (0, part) for odd, part in enumerate(parts)], name
