"""Wholes and their parts, as the configuration names them. Each function takes the parts of each whole."""

from collections import Counter
from collections.abc import Mapping, Sequence

Parts = Mapping[str, Sequence[str]]


def require_trees(parts: Parts) -> None:
    """Each part has one whole, so that it can be fitted to that whole without moving another."""
    for whole, own in parts.items():
        if len(own) == 1:
            raise ValueError(f"{whole!r} has one part; name all that add up to it, or none")
    for part, count in Counter(part for own in parts.values() for part in own).items():
        if count > 1:
            raise ValueError(f"{part!r} is named as a part {count} times; a variable can be a part of one whole, once")
    for whole in sorted({whole for whole, own in parts.items() if own} - set(from_the_top(parts))):
        raise ValueError(f"{whole!r} is among its own parts, or a part of a variable that is; correct the parts")


def from_the_top(parts: Parts) -> list[str]:
    """The variables that have parts, each after its own whole."""
    every_part = {part for own in parts.values() for part in own}
    ordered = sorted(whole for whole, own in parts.items() if own and whole not in every_part)
    for whole in ordered:  # it grows on the way
        ordered += sorted(part for part in parts[whole] if parts.get(part) and part not in ordered)
    return ordered
