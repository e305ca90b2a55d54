/* The state of the search over one box, and the evaluation of points. */
#pragma once

#include "point.h"
#include "quadratic.h"
#include "simplex.h"

#define RECALLED 16

typedef struct {
    double bound;
    interval *box;
    int split;
} entry;

/* One extreme, as the least value of sign * g. */
typedef struct {
    double sign, *point, value;
    double noise, best; /* the most that rounding may have done to `value`, and the two added up */
    double floor; /* the least bound of the boxes that were set aside */
    int64_t examined;
    entry *heap;
    int64_t waiting, room;
} side;

typedef struct {
    const objective *model;
    const effort *plan;
    batch *job;
    int size, constraints, status;
    const double *lower, *upper;
    side sides[2];
    uint64_t random;

    double *inputs, *outputs;                    /* rows of BATCH values */
    interval *ranges, *spare, *adjoint, *slopes; /* three by step, and a gradient for each root */
    double *at_point, *point_adjoint;            /* by step */
    interval *lagrangian;
    int *undecided;
    linear_programme lp;
    double *duals, *centre;

    quadratic_programme qp;
    double *units, *here, *trial, *values, *trial_values, *jacobian, *curvature;
    double *multipliers, *penalties, *norms, *slack, *moved, *change, *product;
    double *current, *proposal, *moves; /* the last RECALLED, of `recalled` in all */
    int64_t recalled;
} search;

static inline double uniform(search *s) { /* SplitMix64 */
    uint64_t z = s->random += 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return ((z ^ z >> 31) >> 11) * 0x1p-53;
}

static inline void copy(double *to, const double *from, int count) { memcpy(to, from, sizeof(double) * count); }
static inline double span(const search *s, int i) { return s->upper[i] - s->lower[i]; }
static inline double inside(const search *s, int i, double x) { return clip(x, s->lower[i], s->upper[i]); }

static inline double violation(const search *s, int k, double c) {
    if (c != c) return INFINITY;
    return s->model->is_equality[k] ? fabs(c) : greater(c, 0);
}

static inline int finished(const search *s, const side *end) {
    return s->status || *s->model->state->cancelled || (s->plan->sign_only && end->best < 0);
}

static inline void put(search *s, int column, const double *x) {
    for (int i = 0; i < s->size; i++) s->inputs[i * BATCH + column] = x[i];
}

static inline void take(const search *s, int column, double *x) {
    for (int i = 0; i < s->size; i++) x[i] = s->inputs[i * BATCH + column];
}

static double total_violation(const search *s, int column) {
    double total = 0;
    for (int k = 0; k < s->constraints; k++) total += violation(s, k, s->outputs[(k + 1) * BATCH + column]);
    return total;
}

/* Runs the tape on the first `count` columns. A point that was `steered` may sit on a constraint within
 * rounding, and so is excused for having no value. */
static void evaluate(search *s, int count, int steered) {
    const objective *model = s->model;
    const int rows = s->size + model->parameters;
    for (int i = s->size; i < rows; i++)
        for (int j = 0; j < count; j++) s->inputs[i * BATCH + j] = s->lower[i];
    if (!s->status && model->run(model->program, model->state, 0, count)) s->status = STOPPED;
    if (s->status) {
        for (int j = 0; j < BATCH * (1 + s->constraints); j++) s->outputs[j] = NAN;
        return;
    }
    s->job->calls += count;
    for (int j = 0; s->plan->strict && !(steered && s->constraints) && j < count; j++) {
        if (isfinite(s->outputs[j]) || total_violation(s, j) > 0) continue;
        for (int i = 0; i < rows; i++) s->job->undefined[i] = s->inputs[i * BATCH + j];
        s->status = UNDEFINED;
        return;
    }
}

/* The objective with its sign, and then the constraints. */
static void run_at(search *s, const side *end, const double *x, double *values) {
    put(s, 0, x);
    evaluate(s, 1, 1);
    for (int k = 0; k <= s->constraints; k++) values[k] = s->outputs[k * BATCH];
    values[0] *= end->sign;
}

/* The same, and quicker for a formula, whose steps it leaves in `at_point`. */
static void evaluate_at(search *s, const side *end, const double *x, double *values) {
    const formula *graph = &s->model->graph;
    if (!graph->length) return run_at(s, end, x, values);
    compute(graph, s->size, x, s->at_point);
    for (int k = 0; k <= s->constraints; k++) values[k] = s->at_point[graph->roots[k]];
    values[0] *= end->sign;
    if (isfinite(values[0]) || !s->plan->strict) s->job->calls++;
    else run_at(s, end, x, values);
}

/* Leaves the ranges of all steps at one point in `spare`. */
static void enclose_point(search *s, const double *x) {
    const formula *graph = &s->model->graph;
    for (int i = 0; i < s->size; i++) s->spare[graph->fixed + i] = exactly(x[i]);
    enclose(graph, s->size, s->spare);
}

/* Whether a step jumps between the values in `y`, for arguments that are points but for rounding. */
static inline int is_at_jump(step at, const interval *v, interval y) {
    switch (at.op) {
        case OP_LESS:
        case OP_LESS_EQUAL:
        case OP_EQUAL:
        case OP_FLOOR: return y.lo < y.hi;
        case OP_ZERO_IF_NAN: return y.lo < y.hi && !(v[at.b].lo > 0);
        case OP_ATAN2: return on_branch_cut(v[at.a], v[at.b]);
        case OP_DIV: return is_zero(v[at.b]);
        default: return 0;
    }
}

/* The width of g's enclosure at one point. A jump is not rounding, so each takes the side that the tape does. */
WITH_FMA static double rounding_at(search *s, const double *x) {
    const formula *graph = &s->model->graph;
    interval *v = s->spare;
    for (int i = 0; i < s->size; i++) v[graph->fixed + i] = exactly(x[i]);
    for (int k = graph->fixed + s->size, jumps = 0; k < graph->length; k++) {
        v[k] = range_of(graph->steps[k], v);
        if (!is_at_jump(graph->steps[k], v, v[k])) continue;
        if (!jumps++) compute(graph, s->size, x, s->at_point);
        v[k] = given(s->at_point[k]);
    }
    return lesser(width(v[graph->roots[0]]), DBL_MAX / 4);
}

/* Takes note of a feasible point. Its rounding counts against it, so a value that is only noise prunes nothing. */
static void offer(search *s, side *end, const double *x, double value) {
    if (!(value < end->best)) return;
    const int is_measured = s->model->graph.length && !s->plan->sign_only && isfinite(value);
    const double noise = is_measured ? rounding_at(s, x) : 0;
    if (value + noise > end->best || (value + noise == end->best && value >= end->value)) return;
    end->value = value, end->noise = noise, end->best = value + noise;
    copy(end->point, x, s->size);
}

/* Offers a point that was judged feasible without the tape, which has the last word on values. */
static void confirm(search *s, side *end, const double *x) {
    run_at(s, end, x, s->values);
    if (total_violation(s, 0) < INFINITY) offer(s, end, x, s->values[0]);
}
