"""What became of a plain function when its problem was made."""

from dataclasses import dataclass

from fastrel.model.binding import Binding


@dataclass(frozen=True, eq=False)
class Translation:
    """In the problem's graph, the function takes the nodes `args`, and its outputs are `nodes`."""

    binding: Binding
    args: tuple[int, ...]
    nodes: list[int]
    remark: str = ""
    """Why it is not on a faster backend."""
