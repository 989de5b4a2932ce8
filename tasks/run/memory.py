"""Keeping a large run's memory down."""

import pyarrow


def return_freed_memory() -> None:
    """The allocator keeps small pieces that were freed, which are of no use to the next large array."""
    pyarrow.default_memory_pool().release_unused()
