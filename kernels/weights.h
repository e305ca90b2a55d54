/* Importance sampling: drawing from a Gaussian mixture, and summing the weights in log space. */
#pragma once

#include "tape.h"
#include "vector_math.h"

enum { TILE = SPLAT / WIDTH }; /* vectors that are worked on together */

INLINE vec exp_of_negative(vec x) { return vec_exp(greater(x, splat(-700))); }

INLINE const double *axis_of(const mixture *from, uint64_t k) {
    return from->axes && from->widths[k] != 1 ? from->axes + k * from->dimension : NULL;
}

/* The squared distance of each point from component k, in its own units. `length` is that from the origin. */
INLINE void measure(const mixture *from, int k, const double *tile, const vec *length, vec *distance) {
    const int dimension = from->dimension, first = from->starts[k], last = from->starts[k + 1];
    const double *mean = from->means + (intptr_t)k * dimension, *axis = axis_of(from, k);
    const double *inverse = from->inverse_scales + (intptr_t)k * dimension;
    if (last - first < dimension) { /* so that a system of many parts, each of few variables, costs their sum */
        UNROLL for (int v = 0; v < TILE; v++) distance[v] = length[v];
        for (const int32_t *j = from->moved + first; j < from->moved + last; j++)
            UNROLL for (int v = 0; v < TILE; v++) {
                vec u = load(tile + *j * SPLAT + v * WIDTH), z = (u - mean[*j]) * inverse[*j];
                distance[v] = mul_add(z - u, z + u, distance[v]);
            }
    } else {
        UNROLL for (int v = 0; v < TILE; v++) distance[v] = splat(0);
        for (int j = 0; j < dimension; j++)
            UNROLL for (int v = 0; v < TILE; v++) {
                vec z = (load(tile + j * SPLAT + v * WIDTH) - mean[j]) * inverse[j];
                distance[v] = mul_add(z, z, distance[v]);
            }
    }
    for (int v = 0; axis && v < TILE; v++) {
        vec along = {0};
        for (int j = 0; j < dimension; j++) along += (load(tile + j * SPLAT + v * WIDTH) - mean[j]) * (inverse[j] * axis[j]);
        distance[v] += along * along * (1 / (from->widths[k] * from->widths[k]) - 1);
    }
}

/* One vector of standard normals, each moved to the component that its uniform draw picks. */
INLINE void place(const mixture *from, const double **draws, int i, double *tile) {
    const int dimension = from->dimension;
    vec uniform = load(draws[dimension] + i);
    bits picks = {0};
    for (int k = 0; k < from->components - 1; k++) picks -= (bits)(uniform > from->cumulative[k]);
    for (unsigned left = (1 << WIDTH) - 1; left;) {
        uint64_t k = picks[__builtin_ctz(left)];
        bits picked = (bits)(picks == k);
        const double *mean = from->means + k * dimension, *scale = from->scales + k * dimension;
        const double *axis = axis_of(from, k);
        vec squeeze = {0};
        for (int j = 0; axis && j < dimension; j++) squeeze += load(draws[j] + i) * axis[j];
        if (axis) squeeze *= from->widths[k] - 1;
        for (int j = 0; j < dimension; j++) {
            vec z = axis ? load(draws[j] + i) + squeeze * axis[j] : load(draws[j] + i);
            vec u = mul_add(z, splat(scale[j]), splat(mean[j]));
            store(tile + j * SPLAT, choose(picked, u, load(tile + j * SPLAT)));
        }
        left &= ~lanes_negative(picked);
    }
}

/* `draws` are registers: a standard normal for each dimension, and then a uniform. The normals are replaced by
 * a sample u of the mixture q, and `out` is log(phi(u)/q(u)). */
static void draw_from_mixture(const mixture *from, const double **draws, double *tile, double *out, int count) {
    const int dimension = from->dimension;
    for (int i = 0; i < count; i += SPLAT) {
        vec length[TILE] = {0}, largest[TILE], sum[TILE];
        for (int v = 0; v < TILE; v++) place(from, draws, i + v * WIDTH, tile + v * WIDTH);
        for (int j = 0; j < dimension; j++)
            UNROLL for (int v = 0; v < TILE; v++) {
                vec u = load(tile + j * SPLAT + v * WIDTH);
                store((double *)draws[j] + i + v * WIDTH, u);
                length[v] = mul_add(u, u, length[v]);
            }

        for (int k = 0; k < from->components; k++) {
            vec distance[TILE];
            measure(from, k, tile, length, distance);
            for (int v = 0; v < TILE; v++) { /* the sum of the densities so far is exp(largest) sum */
                vec term = from->log_heights[k] - 0.5 * distance[v];
                if (k == 0) {
                    largest[v] = term, sum[v] = splat(1);
                    continue;
                }
                vec ratio = exp_of_negative(-vec_abs(term - largest[v]));
                sum[v] = choose(term > largest[v], mul_add(sum[v], ratio, splat(1)), sum[v] + ratio);
                largest[v] = greater(term, largest[v]);
            }
        }
        for (int v = 0; v < TILE; v++) {
            vec log_density = from->components > 1 ? largest[v] + vec_log(sum[v]) : largest[v];
            store(out + i + v * WIDTH, -0.5 * length[v] - log_density);
        }
    }
}

/* Adds the weights of the lanes in [first, last) whose value is negative. `sample` is that of lane 0. */
static void add_weights(weight_sum *total, const double *values, const double *log_weights, double *kept,
                        int64_t sample, int first, int last, int count) {
    for (int i = 0; i < count; i += WIDTH)
        store(kept + i, choose(load(values + i) < 0.0, load(log_weights + i), splat(-INFINITY)));
    for (int i = 0; i < first; i++) kept[i] = -INFINITY;
    for (int i = last; i < count; i++) kept[i] = -INFINITY;

    vec tops = splat(-INFINITY);
    for (int i = 0; i < count; i += 2 * WIDTH) tops = greater(greater(load(kept + i), load(kept + i + WIDTH)), tops);
    double top = -INFINITY;
    for (int lane = 0; lane < WIDTH; lane++) top = tops[lane] > top ? tops[lane] : top;
    if (top == -INFINITY) return;
    if (top > total->log_largest) {
        double shrink = exp(total->log_largest - top);
        total->sum *= shrink, total->sum_of_squares *= shrink * shrink, total->log_largest = top;
        int i = first;
        while (kept[i] != top) i++;
        total->heaviest = sample + i;
    }

    vec sum = {0}, squares = {0};
    bits hits = {0};
    for (int i = 0; i < count; i += WIDTH) {
        vec log_weight = load(kept + i);
        /* Held above the weights whose squares would be subnormal, and so slow. */
        vec weight = vec_exp(greater(log_weight - total->log_largest, splat(-300)));
        sum += weight, squares = mul_add(weight, weight, squares);
        hits -= (bits)(log_weight > -DBL_MAX);
    }
    for (int lane = 0; lane < WIDTH; lane++) total->sum += sum[lane], total->sum_of_squares += squares[lane];
    total->hits += sum_lanes(hits);
}
