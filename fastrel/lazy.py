"""Modules that are imported on first use: each costs more than the whole of a small study."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fastrel.blas import limit_new_blas


class _Lazy:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        value = getattr(import_module(self._name), attribute)
        limit_new_blas()
        setattr(self, attribute, value)
        return value


if TYPE_CHECKING:
    from matplotlib import ticker
    from scipy import linalg, optimize, sparse, special
else:
    linalg, optimize, special = _Lazy("scipy.linalg"), _Lazy("scipy.optimize"), _Lazy("scipy.special")
    sparse, ticker = _Lazy("scipy.sparse"), _Lazy("matplotlib.ticker")

__all__ = ["linalg", "optimize", "sparse", "special", "ticker"]
