"""Hands tapes to the block evaluator, and lets it call back into Python."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint64_t, uintptr_t

import numpy as np


cdef extern from "tape.h" nogil:
    const char *OPERATION_NAMES
    enum:
        CHUNK, SPLAT, GUIDE_CELLS

    ctypedef struct instruction:
        pass

    ctypedef struct stream:
        pass

    ctypedef struct table:
        const double *breaks
        const double *coefficients
        const int32_t *guide
        double lower, upper
        int32_t pieces, function

    ctypedef void *native_function

    ctypedef struct tape:
        const instruction *code
        const double *constants
        const table *tables
        const native_function *natives
        int32_t length, block

    ctypedef struct mixture:
        const double *means
        const double *scales
        const double *inverse_scales
        const double *cumulative
        const double *log_heights
        const double *axes
        const double *widths
        const int32_t *starts
        const int32_t *moved
        int32_t components, dimension

    ctypedef struct weight_sum:
        double log_largest, sum, sum_of_squares
        int64_t hits, heaviest

    ctypedef struct pass_state "pass":
        double *registers
        double *scratch
        stream *streams
        const double **arguments
        uint64_t key[2]
        const double *inputs
        double *outputs
        int64_t points, failures, undefined, first_undefined, slice
        int stop_if_undefined
        mixture density
        weight_sum *weights
        const int32_t *cancelled
        void *python
        int (*call_python)(void *, int, const double **, double *, int, int) noexcept nogil

    ctypedef int (*tape_runner)(const tape *, pass_state *, int64_t, int64_t) noexcept nogil
    tape_runner find_runner(const char *)


OPERATIONS = tuple(OPERATION_NAMES.decode().split())
CHUNK_SAMPLES = CHUNK


def has_path(str name):
    return find_runner(name.encode()) != NULL


cdef void *address(array) except? NULL:
    cdef const unsigned char[::1] view = array.reshape(-1).view(np.uint8)
    return <void *>&view[0] if view.shape[0] else NULL


cdef aligned(Py_ssize_t size):
    """At least `size` bytes from the start of a cache line, as doubles."""
    raw = np.empty(size // 8 + 16)
    return raw[(-<uintptr_t>address(raw) & 63) // 8:]


cdef class Flag:
    """Set from any thread to end the passes that watch it."""

    cdef int32_t value

    def set(self):
        self.value = 1

    def is_set(self):
        return self.value != 0


cdef class Callbacks:
    cdef tuple functions
    cdef object occasion, error
    cdef Flag cancelled


cdef int call_python(
    void *python, int index, const double **arguments, double *out, int first, int last
) noexcept with gil:
    cdef Callbacks callbacks = <Callbacks>python
    cdef double[:, ::1] points
    cdef const double[:, ::1] values
    cdef int row, i, arity, outputs
    try:
        function, arity, outputs = callbacks.functions[index]
        # A copy, since the function may keep or change what it is given.
        copy = np.empty((arity, last - first))
        points = copy
        for row in range(arity):
            for i in range(first, last):
                points[row, i - first] = arguments[row][i]
        result = function(copy, callbacks.occasion)
        if callbacks.cancelled.value:
            return 1
        values = np.ascontiguousarray(result, dtype=np.float64).reshape(outputs, last - first)
        for row in range(outputs):
            if row:
                out = <double *>arguments[arity + row]
            for i in range(first, last):
                out[i] = values[row, i - first]
        return 0
    except BaseException as error:
        callbacks.error = error
        return 1


cdef class Machine:
    """A tape laid out for the evaluator. It is only read, so threads can share it."""

    cdef tape program
    cdef list memory
    cdef tuple functions
    cdef Py_ssize_t registers, streams, arguments, sums

    def __init__(self, code, constants, tables, functions, registers, streams, arguments, sums):
        self.memory = []
        self.functions = tuple([(each.python, each.arity, each.outputs) for each in functions])
        self.registers, self.streams, self.arguments, self.sums = registers, streams, arguments, sums

        splats = aligned(8 * SPLAT * len(constants))
        splats[:SPLAT * len(constants)] = np.repeat(constants, SPLAT)
        self.program.constants = <double *>self.hold(splats, np.float64)
        self.program.code = <instruction *>self.hold(code, np.int32)
        self.program.natives = <native_function *>self.hold([each.native for each in functions], np.uintp)
        self.program.length = len(code)

        cdef table *maps = <table *>self.hold(aligned(sizeof(table) * len(tables)), np.float64)
        cdef Py_ssize_t k
        for k, source in enumerate(tables):
            breaks = source.breaks
            # A hair early, so that rounding in the kernel's choice of cell cannot pass a piece.
            cells = np.linspace(breaks[0], breaks[len(breaks) - 1], GUIDE_CELLS + 1) - 1e-12
            guide = np.clip(np.searchsorted(breaks, cells, side="right") - 1, 0, len(breaks) - 2)
            maps[k].breaks = <double *>self.hold(breaks, np.float64)
            maps[k].coefficients = <double *>self.hold(source.coefficients, np.float64)
            maps[k].guide = <int32_t *>self.hold(guide, np.int32)
            maps[k].lower, maps[k].upper = source.support
            maps[k].pieces, maps[k].function = len(breaks) - 1, source.function
        self.program.tables = maps

    cdef void *hold(self, values, dtype) except? NULL:
        array = np.ascontiguousarray(values, dtype=dtype)
        self.memory.append(array)
        return address(array)


cdef class Pass:
    """One thread's registers for a tape, each of `block` samples."""

    cdef Machine machine
    cdef tape program
    cdef tape_runner runner
    cdef pass_state state
    cdef Callbacks callbacks
    cdef double[::1] space

    def __init__(self, Machine machine, str path, occasion, Py_ssize_t block):
        self.machine, self.runner = machine, find_runner(path.encode())
        self.program = machine.program
        self.program.block = block
        if self.runner == NULL:
            raise ValueError(f"this CPU has no {path} path")
        cdef Callbacks callbacks = Callbacks.__new__(Callbacks)
        callbacks.functions, callbacks.occasion, callbacks.cancelled = machine.functions, occasion, occasion.cancelled
        self.callbacks = callbacks

        cdef Py_ssize_t scratch = max(2 * block, SPLAT * machine.arguments)
        self.space = aligned(
            8 * (machine.registers * block + scratch + machine.arguments)
            + sizeof(stream) * machine.streams + sizeof(weight_sum) * machine.sums
        )
        cdef pass_state *state = &self.state
        state.registers = &self.space[0]
        state.scratch = state.registers + machine.registers * block
        state.streams = <stream *>(state.scratch + scratch)
        state.weights = <weight_sum *>(state.streams + machine.streams)
        state.arguments = <const double **>(state.weights + machine.sums)
        cdef Py_ssize_t k
        for k in range(machine.sums):
            state.weights[k] = weight_sum(-INFINITY, 0, 0, 0, -1)
        state.failures, state.undefined, state.first_undefined, state.slice = 0, 0, -1, 1
        state.cancelled = &callbacks.cancelled.value
        state.python, state.call_python = <void *>callbacks, call_python

    def addresses(self):
        """Of the evaluator, the tape and the state, for another kernel that runs the tape itself."""
        return <uintptr_t><void *>self.runner, <uintptr_t>&self.program, <uintptr_t>&self.state

    def raise_any_error(self):
        if self.callbacks.error is not None:
            raise self.callbacks.error

    def run(
        self, int64_t start, int64_t stop, key, const double[:, ::1] inputs, double[:, ::1] outputs,
        bint stop_if_undefined, density,
    ):
        """Returns the failures, the NaNs, the sample of the first NaN, and the sums of weights."""
        cdef pass_state *state = &self.state
        cdef const tape *program = &self.program
        if density is not None:
            state.density = mixture(
                <double *>address(density.means), <double *>address(density.scales),
                <double *>address(density.inverse_scales), <double *>address(density.cumulative),
                <double *>address(density.log_heights), <double *>address(density.axes),
                <double *>address(density.widths), <int32_t *>address(density.starts),
                <int32_t *>address(density.moved), density.means.shape[0], density.means.shape[1],
            )
        state.key[0], state.key[1] = key
        state.inputs, state.outputs, state.points = &inputs[0, 0], &outputs[0, 0], stop - start
        state.stop_if_undefined = stop_if_undefined
        with nogil:
            self.runner(program, state, start, stop)
        self.raise_any_error()
        sums = [state.weights[k] for k in range(self.machine.sums)]
        return state.failures, state.undefined, state.first_undefined, sums
