"""Sending work to another process.

A user's function travels inside its problem, by cloudpickle, so lambdas and closures arrive. Each process builds
that problem once, compiling what needs it, and the work names the functions by their place in it.
"""

import io
import pickle
import platform
import threading
from functools import cached_property, lru_cache
from typing import Any

from fastrel.blas import limit_new_blas
from fastrel.errors import InputError, ModelError, SolverError, printable
from fastrel.kernels.tape import Function
from fastrel.model.problem import Problem, model_of

_building = threading.Lock()


class Shipper:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.places = {function: place for place, function in enumerate(model_of(problem).functions)}

    def shipment(self, work: object) -> "Shipment":
        return Shipment(self, work)

    @cached_property
    def packed_problem(self) -> bytes:
        return _dumps(self._problem, {})[0]


class Shipment:
    """Work that is packed only if an executor pickles it, so that threads can run a model that would not pickle."""

    def __init__(self, shipper: Shipper, work: Any) -> None:
        self._shipper, self._work = shipper, work

    def __call__(self, *arguments: Any) -> Any:
        return self._work(*arguments)

    @cached_property
    def packed(self) -> tuple[bytes, bytes]:
        """The work, and the problem if the work needs it."""
        data, needs_problem = _dumps(self._work, self._shipper.places)
        return data, self._shipper.packed_problem if needs_problem else b""

    def __reduce__(self) -> tuple[type, tuple[bytes, bytes]]:
        return _Arrived, self.packed


class _Arrived:
    """Unpacked at its call, so that a fault there is the task's error and does not bring the worker down."""

    def __init__(self, work: bytes, problem: bytes) -> None:
        self._work, self._problem = work, problem

    def __call__(self, *arguments: Any) -> Any:
        with _building:
            work = _unpacked(self._work, self._problem)
        limit_new_blas()
        try:
            return work(*arguments)
        except ModelError as error:
            if not isinstance(error, SolverError):  # whose report has the host already
                error.args = (f"{error} That was on the host {printable(platform.node())}.",)
            raise


def _dumps(value: object, places: dict[Function, int]) -> tuple[bytes, bool]:
    import cloudpickle

    used = []

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: object) -> tuple[int, int] | None:
            if isinstance(value, Function) and value in places:
                used.append(value)
                return places[value], value.arity
            return None

    buffer = io.BytesIO()
    try:
        Pickler(buffer).dump(value)
    except (pickle.PicklingError, TypeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"The model cannot be sent to another process: {printable(str(error))}. Open files, locks and "
            "connections inside the function, or use threads."
        ) from error
    return buffer.getvalue(), bool(used)


@lru_cache(maxsize=16)
def _unpacked(work: bytes, problem: bytes) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: tuple[int, int]) -> Function:
            functions, (place, arity) = _functions(problem), name
            if place >= len(functions) or functions[place].arity != arity:
                raise ModelError(
                    "A worker built the model differently. Give it the same packages as this process."
                )
            return functions[place]

    return Unpickler(io.BytesIO(work)).load()


@lru_cache(maxsize=4)
def _functions(problem: bytes) -> tuple[Function, ...]:
    return model_of(pickle.loads(problem)).functions
