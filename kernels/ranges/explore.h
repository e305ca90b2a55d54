/* The global search, which proves nothing.
 *
 * Each of `starts` chains begins at the best of `scatter` random points, descends, and looks along every axis
 * at `scan` points. It then jumps and descends again, until `hops` jumps in a row have gained nothing. */
#pragma once

#include "local.h"

#define DIPS 4 /* of a scan, that get a closer look */

/* The point at a share of the way along an interval, which is measured in decades if `by_decades`. */
static inline double along(const search *s, int i, double share, int by_decades) {
    const double lower = s->lower[i], upper = s->upper[i];
    if (share <= 0 || share >= 1) return share <= 0 ? lower : upper;
    return inside(s, i, by_decades ? lower * pow(upper / lower, share) : lower + share * span(s, i));
}

/* Half the time, for an interval that spans many decades. */
static inline int in_decades(search *s, int i) {
    return unit_at(s, i, inside(s, i, 0)) < span(s, i) && uniform(s) < 0.5;
}

static inline double anywhere(search *s, int i) {
    const int by_decades = in_decades(s, i);
    return along(s, i, uniform(s), by_decades);
}

/* The best of the evaluated columns, if it beats `miss` and then `value`, goes to `current`. */
static int keep_best(search *s, side *end, int count, double *miss, double *value) {
    int chosen = -1;
    for (int j = 0; j < count; j++) {
        double each = end->sign * s->outputs[j], off = total_violation(s, j);
        if (off < *miss ? each == each : off == *miss && each < *value) chosen = j, *miss = off, *value = each;
    }
    if (chosen >= 0) take(s, chosen, s->current);
    if (chosen >= 0 && *miss == 0) offer(s, end, s->current, *value);
    return chosen >= 0;
}

static void scatter(search *s, side *end, int points) {
    double miss = INFINITY, value = INFINITY, to_ends = uniform(s) < 0.5 ? 0 : lesser(2 * uniform(s), 1);
    for (int i = 0; i < s->size; i++) s->current[i] = anywhere(s, i);
    for (; points > 0; points -= BATCH) {
        int count = points < BATCH ? points : BATCH;
        for (int i = 0; i < s->size; i++)
            for (int j = 0; j < count; j++) {
                double draw = uniform(s);
                s->inputs[i * BATCH + j] = draw >= to_ends ? anywhere(s, i) : 2 * draw < to_ends ? s->lower[i] : s->upper[i];
            }
        evaluate(s, count, 0);
        keep_best(s, end, count, &miss, &value);
    }
}

/* Three points of a line, in order. The middle one is the lowest. */
typedef struct {
    double x[3], y[3];
} dip;

/* The lowest dips among the evaluated columns, which lie in order along axis `i`. */
static int find_dips(const search *s, const side *end, int i, int points, dip *dips) {
    int count = 0;
    for (int j = 1; j + 1 < points; j++) {
        dip each;
        for (int k = 0; k < 3; k++)
            each.x[k] = s->inputs[i * BATCH + j - 1 + k], each.y[k] = end->sign * s->outputs[j - 1 + k];
        if (!(each.y[1] < each.y[0] && each.y[1] <= each.y[2]) || total_violation(s, j) > 0) continue;
        int place = count < DIPS ? count++ : DIPS;
        for (; place && each.y[1] < dips[place - 1].y[1]; place--)
            if (place < DIPS) dips[place] = dips[place - 1];
        if (place < DIPS) dips[place] = each;
    }
    return count;
}

static double vertex(const dip *at) {
    const double left = at->x[1] - at->x[0], right = at->x[2] - at->x[1];
    const double fall = (at->y[0] - at->y[1]) * right, rise = (at->y[2] - at->y[1]) * left;
    return clip(at->x[1] + (fall * right - rise * left) / (2 * (fall + rise)), at->x[0], at->x[2]);
}

static void tighten(dip *at, double x, double y) {
    const int near = x < at->x[1] ? 0 : 2;
    if (y < at->y[1]) at->x[2 - near] = at->x[1], at->y[2 - near] = at->y[1], at->x[1] = x, at->y[1] = y;
    else at->x[near] = x, at->y[near] = y;
}

/* A scan seldom hits the bottom of a dip, and the present point is at the bottom of its own: hence the parabolas. */
static int scan_axis(search *s, side *end, int i, double *value) {
    const int points = lesser(s->plan->scan, BATCH), by_decades = in_decades(s, i);
    double miss = 0;
    dip dips[DIPS];
    for (int j = 0; j < points; j++) {
        put(s, j, s->current);
        s->inputs[i * BATCH + j] = along(s, i, (j - uniform(s)) / greater(points - 2, 1e-9), by_decades);
    }
    evaluate(s, points, 1);
    int moved = keep_best(s, end, points, &miss, value), count = find_dips(s, end, i, points, dips);
    for (int round = 0; round < 3 && count > 1; round++) {
        for (int j = 0; j < count; j++) s->inputs[i * BATCH + j] = vertex(dips + j);
        evaluate(s, count, 1);
        moved |= keep_best(s, end, count, &miss, value);
        for (int j = 0; j < count; j++) tighten(dips + j, s->inputs[i * BATCH + j], end->sign * s->outputs[j]);
    }
    return moved;
}

static inline int is_gain(double before, double after) { return !(before - after <= 1e-9 * fabs(after)); }

static double scan_axes(search *s, side *end, double value) {
    for (int round = 0; round < 6 && s->plan->scan && !finished(s, end); round++) {
        const double before = value;
        int moved = 0;
        for (int i = 0; i < s->size; i++) moved |= span(s, i) > 0 && scan_axis(s, end, i, &value);
        if (!moved) break;
        value = lesser(value, descend(s, end, s->current, 0.02));
        if (!is_gain(before, value)) break;
    }
    return value;
}

/* Keeps the way from the present optimum to one beside it. Where optima repeat, it leads from others too. */
static void recall_move(search *s) {
    double length = 0, *move = s->moves + s->recalled % RECALLED * s->size;
    for (int i = 0; i < s->size; i++)
        if (span(s, i) > 0) length = greater(length, fabs(s->proposal[i] - s->current[i]) / span(s, i));
    if (length < 1e-4) return;
    for (int i = 0; i < s->size; i++) move[i] = s->proposal[i] - s->current[i];
    s->recalled++;
}

static inline double mirrored(const search *s, int i, double x) { return s->lower[i] + (s->upper[i] - x); }

static void propose(search *s, const side *end) {
    const double kind = uniform(s), reach = 0.6 * pow(0.01, uniform(s));
    const int n = s->size;
    copy(s->proposal, s->current, n);
    int resting = 0;
    for (int i = 0; i < n; i++) resting += span(s, i) > 0 && (s->current[i] == s->lower[i] || s->current[i] == s->upper[i]);
    if (uniform(s) * n < 0.4 * resting) { /* near a corner the rivals are near others: a few variables cross, or the rest */
        const int all_cross = uniform(s) < 0.15;
        for (int i = 0; i < n && all_cross; i++) s->proposal[i] = mirrored(s, i, s->proposal[i]);
        do {
            int i = uniform(s) * n;
            s->proposal[i] = mirrored(s, i, s->proposal[i]);
        } while (uniform(s) < 0.6);
    } else if (kind < 0.2) { /* a few variables go anywhere */
        do {
            int i = uniform(s) * n;
            s->proposal[i] = uniform(s) < 0.3 ? mirrored(s, i, s->proposal[i]) : anywhere(s, i);
        } while (uniform(s) < 0.5);
    } else if (kind < 0.35) { /* or go some way */
        do {
            int i = uniform(s) * n;
            s->proposal[i] += reach * (2 * uniform(s) - 1) * span(s, i);
        } while (uniform(s) < 0.7);
    } else if (kind < 0.55 && s->recalled) { /* earlier moves are made again, or undone */
        do {
            const double *move = s->moves + (int)(uniform(s) * lesser(s->recalled, RECALLED)) * n;
            const double sign = uniform(s) < 0.5 ? -1 : 1;
            for (int i = 0; i < n; i++) s->proposal[i] += sign * move[i];
        } while (uniform(s) < 0.4);
    } else if (kind > 0.9 && end->best < INFINITY) { /* some variables are taken from the best point of any chain */
        const double share = uniform(s);
        for (int i = 0; i < n; i++)
            if (uniform(s) < share) s->proposal[i] = end->point[i] + reach * (uniform(s) - 0.5) * span(s, i) / 4;
    } else {
        for (int i = 0; i < n; i++) s->proposal[i] += reach * (uniform(s) - uniform(s)) * span(s, i);
    }
}

static double hop(search *s, side *end, double value) {
    const int hops = s->plan->hops;
    for (int idle = 0, total = 0; idle < hops && total < 8 * hops && !finished(s, end); idle++, total++) {
        propose(s, end);
        double reached = descend(s, end, s->proposal, 0.02);
        if (reached < INFINITY) recall_move(s);
        if (!(reached < value)) continue;
        if (is_gain(value, reached)) idle = -1;
        value = reached;
        copy(s->current, s->proposal, s->size);
    }
    return value;
}

static void explore(search *s, side *end, int starts) {
    s->recalled = 0;
    for (int start = 0; start < starts && !finished(s, end); start++) {
        /* The first chain carries on from the best point so far. Under constraints some begin just anywhere,
         * since the least violation would always lead to the same piece of the feasible set. */
        double value = end->value;
        if (start || value == INFINITY) {
            scatter(s, end, s->constraints && start % 2 == 0 ? 0 : s->plan->scatter);
            value = descend(s, end, s->current, start % 2 ? 0.05 : 1);
        } else {
            copy(s->current, end->point, s->size);
        }
        if (value < INFINITY) hop(s, end, scan_axes(s, end, value));
    }
}
