/* A tape, and the state of one thread's pass over it. */
#pragma once

#include "operations.h"
#include "streams.h"

#define SPLAT 32 /* a constant is stored this many times over, so that it loads like a register */
#define TABLE_TERMS 8
#define GUIDE_CELLS 1024

/* x(u) as piecewise polynomials. Outside them, or where their coefficients are NaN, `function` gives x. */
typedef struct {
    const double *breaks, *coefficients;
    const int32_t *guide; /* for each of GUIDE_CELLS even cells, a piece at or before its start */
    double lower, upper;  /* of x */
    int32_t pieces, function;
} table;

/* Fills out[first:last]. Returns `last`, or the point at which the function raised an exception.

   A function of n arguments with several outputs finds their columns after those of its arguments: it fills
   arguments[n + k][first:last] for every output k, and can ignore `out`, which is arguments[n]. No output shares
   memory with an argument, and Python overwrites all the outputs of a point that raised. */
typedef int64_t (*native_function)(const double **arguments, double *out, int64_t first, int64_t last);

typedef struct {
    const instruction *code;
    const double *constants;
    const table *tables;
    const native_function *natives; /* by function; NULL where there is only the Python one */
    int32_t length, block;          /* the block is a power of two, from 64 to CHUNK */
} tape;

/* Gaussians: a standard normal is narrowed along an axis, then scaled and moved. Matrices have a row for each. */
typedef struct {
    const double *means, *scales, *inverse_scales;
    const double *cumulative, *log_heights; /* of the shares; and log(share) - sum(log(scales)) */
    const double *axes, *widths;            /* NULL if no component is narrowed */
    const int32_t *starts, *moved; /* component k is standard but in the coordinates moved[starts[k]:starts[k+1]] */
    int32_t components, dimension;
} mixture;

/* The sums are in units of the largest weight so far, which is that of sample `heaviest`. */
typedef struct {
    double log_largest, sum, sum_of_squares;
    int64_t hits, heaviest;
} weight_sum;

typedef struct pass {
    double *registers; /* each is a block long */
    double *scratch;   /* two blocks, and no less than SPLAT values for each argument */
    stream *streams;
    const double **arguments;
    uint64_t key[2];

    const double *inputs; /* rows of `points` values each */
    double *outputs;
    int64_t points;

    int64_t failures, undefined, first_undefined;
    int stop_if_undefined;
    mixture density;
    weight_sum *weights;

    int64_t slice; /* points for one call of a native function */
    const volatile int32_t *cancelled;
    void *python;
    int (*call_python)(void *python, int function, const double **arguments, double *out, int first, int last);
} pass;

/* Runs samples [start, stop). Returns 0, or 1 if it was cut short. */
typedef int (*tape_runner)(const tape *, pass *, int64_t start, int64_t stop);

/* NULL if this build or this CPU lacks the path. */
tape_runner find_runner(const char *path);
