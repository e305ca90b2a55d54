/* A lower bound of the objective over the feasible part of one box, which is cut down on the way. */
#pragma once

#include "local.h"

#define LAST_DIGITS (64 * DBL_EPSILON) /* of a value: the most that its own rounding can excuse */

/* Points above this are of no more interest. */
static inline double cutoff(const search *s, const side *end) {
    return s->plan->sign_only ? lesser(end->best, 0) : end->best;
}

/* A box with a bound of at least this needs no more work. */
static inline double enough(const search *s, const side *end) {
    if (s->plan->sign_only) return cutoff(s, end);
    double range = -s->sides[0].best - s->sides[1].best;
    double last_digits = lesser(4 * end->noise, LAST_DIGITS * fabs(end->best));
    return end->best - greater(isfinite(range) ? s->plan->tolerance * range : 0, greater(s->plan->slack, last_digits));
}

static inline interval with_sign(const side *end, interval a) { return end->sign > 0 ? a : negated(a); }
static inline interval *slopes_of_root(const search *s, int k) { return s->slopes + k * s->size; }

/* Lists the constraints that the box may break, by root. Returns -1 if it breaks one throughout. */
static int list_undecided(search *s) {
    int count = 0;
    for (int k = 1; k <= s->constraints; k++) {
        interval c = s->ranges[s->model->graph.roots[k]];
        int equal = s->model->is_equality[k - 1];
        if (c.lo > 0 || (equal && c.hi < 0)) return -1;
        if (c.hi > 0 || (equal && c.lo < 0)) s->undecided[count++] = k;
    }
    return count;
}

static int contract(search *s, const side *end, interval *box, int undecided) {
    const formula *graph = &s->model->graph;
    interval *v = s->spare;
    memcpy(v, s->ranges, sizeof(interval) * graph->length);
    v[graph->roots[0]] = meet(v[graph->roots[0]], with_sign(end, (interval){-INFINITY, cutoff(s, end)}));
    for (int j = 0; j < undecided; j++) {
        int k = s->undecided[j], top = graph->roots[k];
        v[top] = meet(v[top], (interval){s->model->is_equality[k - 1] ? 0 : -INFINITY, 0});
    }
    int left = narrow(graph, s->size, s->ranges, v);
    memcpy(v, s->ranges, sizeof(interval) * graph->fixed);
    if (left) memcpy(box, v + graph->fixed, sizeof(interval) * s->size);
    return left;
}

static void find_slopes(search *s, const side *end, int undecided) {
    const formula *graph = &s->model->graph;
    for (int j = -1; j < undecided; j++) {
        int k = j < 0 ? 0 : s->undecided[j];
        enclose_gradient(graph, s->size, graph->roots[k], s->ranges, s->adjoint);
        for (int i = 0; i < s->size; i++) {
            interval slope = s->adjoint[graph->fixed + i];
            slopes_of_root(s, k)[i] = k ? slope : with_sign(end, slope);
        }
    }
}

/* Puts a variable at one end if going there harms neither the objective nor any constraint. */
static int collapse(search *s, interval *box, int undecided) {
    int changed = 0;
    for (int i = 0; i < s->size; i++) {
        interval all = s->slopes[i];
        for (int j = 0; j < undecided; j++) {
            int k = s->undecided[j];
            interval slope = slopes_of_root(s, k)[i];
            all = hull(all, s->model->is_equality[k - 1] ? hull(slope, negated(slope)) : slope);
        }
        if (box[i].lo == box[i].hi || (all.lo < 0 && all.hi > 0)) continue;
        box[i] = exactly(all.lo >= 0 ? box[i].lo : box[i].hi);
        changed = 1;
    }
    return changed;
}

/* Multipliers, in `duals`, from the problem linearised over the box. Returns the weight of the objective: 0
 * if the constraints alone seem to conflict. */
static int choose_multipliers(search *s, const interval *box, int undecided) {
    linear_programme *lp = &s->lp;
    const int n = s->size;
    double *norms = s->norms;
    memset(s->duals, 0, sizeof(double) * undecided);
    for (int i = 0; i < n; i++) s->centre[i] = middle(box[i]);
    enclose_point(s, s->centre);
    lp->count = undecided;
    for (int j = -1; j < undecided; j++) {
        int k = j < 0 ? 0 : s->undecided[j];
        double *row = j < 0 ? lp->cost : lp->rows + j * (n + undecided), norm = DBL_MIN;
        for (int i = 0; i < n; i++) {
            row[i] = box[i].lo < box[i].hi ? middle(slopes_of_root(s, k)[i]) * width(box[i]) / 2 : 0;
            norm += fabs(row[i]);
        }
        double level = j < 0 ? 0 : middle(s->spare[s->model->graph.roots[k]]);
        int usable = isfinite(norm + level / norm);
        for (int i = 0; i < n; i++) row[i] = usable ? row[i] / norm : 0;
        norms[j + 1] = usable ? norm : 1;
        if (j >= 0) lp->rhs[j] = usable ? -level / norm : 0, lp->is_equality[j] = s->model->is_equality[k - 1];
    }
    int weight = solve_linear(lp, s->duals);
    for (int j = 0; j < undecided; j++) {
        double multiplier = s->duals[j] * (weight ? norms[0] : 1) / norms[j + 1];
        s->duals[j] = isfinite(multiplier) && (multiplier > 0 || lp->is_equality[j]) ? multiplier : 0;
    }
    return weight;
}

/* The mean-value form of weight * objective + duals . constraints, which no feasible point's weighted
 * objective is below. It is taken about the centre that makes it greatest (Baumann, BIT 28, 1988). */
WITH_FMA static double centred_bound(search *s, const side *end, const interval *box, int undecided, int weight) {
    const int32_t *roots = s->model->graph.roots;
    for (int i = 0; i < s->size; i++) {
        interval slope = weight ? s->slopes[i] : exactly(0), x = box[i];
        for (int j = 0; j < undecided; j++)
            if (s->duals[j] != 0) slope = plus(slope, times(exactly(s->duals[j]), slopes_of_root(s, s->undecided[j])[i]));
        s->lagrangian[i] = slope;
        double share = slope.lo >= 0 ? 0 : slope.hi <= 0 ? 1 : isfinite(width(slope)) ? -slope.lo / width(slope) : 0.5;
        s->centre[i] = share == 1 ? x.hi : clip(x.lo + share * width(x), x.lo, x.hi);
    }
    enclose_point(s, s->centre);
    double bound = weight ? with_sign(end, s->spare[roots[0]]).lo : 0;
    for (int j = 0; j < undecided; j++)
        bound = sum_down(bound, times(exactly(s->duals[j]), s->spare[roots[s->undecided[j]]]).lo);
    for (int i = 0; i < s->size; i++)
        bound = sum_down(bound, times(s->lagrangian[i], minus(box[i], exactly(s->centre[i]))).lo);
    return bound;
}

/* Drops the ends of the box at which the centred form exceeds its least value by more than `gap`. */
static void trim(const search *s, interval *box, double gap) {
    for (int i = 0; i < s->size; i++) {
        interval slope = s->lagrangian[i];
        if (slope.lo > 0) box[i].hi = lesser(box[i].hi, plus(exactly(box[i].lo), over(exactly(gap), slope)).hi);
        if (slope.hi < 0) box[i].lo = greater(box[i].lo, plus(exactly(box[i].hi), over(exactly(gap), slope)).lo);
    }
}

/* The variable that most blurs the bound or the constraints, or -1 if none can be split. */
static int choose_split(search *s, const interval *box, int undecided) {
    double *scores = s->product, best = 0;
    int chosen = -1;
    for (int i = 0; i < s->size; i++) scores[i] = span(s, i) > 0 ? 1e-3 * width(box[i]) / span(s, i) : 0;
    for (int j = -1; j < undecided; j++) {
        const interval *slopes = j < 0 ? s->lagrangian : slopes_of_root(s, s->undecided[j]);
        double total = DBL_MIN, weight = j < 0 ? 1 : 0.5 / undecided;
        for (int i = 0; i < s->size; i++) total += box[i].lo < box[i].hi ? magnitude(slopes[i]) * width(box[i]) : 0;
        for (int i = 0; i < s->size; i++)
            if (box[i].lo < box[i].hi && !is_zero(slopes[i]))
                scores[i] += weight * width(box[i]) * (isfinite(total) ? magnitude(slopes[i]) / total : 1 / span(s, i));
    }
    for (int i = 0; i < s->size; i++)
        if (scores[i] > best && box[i].lo < middle(box[i]) && middle(box[i]) < box[i].hi) best = scores[i], chosen = i;
    return chosen;
}

/* Where the box leaves a linear problem, the linear programme's vertex meets the bound and needs no descent. */
static int try_vertex(search *s, side *end, const interval *box, double bound) {
    last_vertex(&s->lp, s->here);
    for (int i = 0; i < s->size; i++) {
        const double d = s->here[i], x = clip(middle(box[i]) + d * width(box[i]) / 2, box[i].lo, box[i].hi);
        s->here[i] = d <= -1 ? box[i].lo : d >= 1 ? box[i].hi : x;
        s->units[i] = span(s, i);
    }
    evaluate_at(s, end, s->here, s->values);
    if (!(s->values[0] - bound <= 1e-13 * fabs(bound) && isfinite(bound))) return 0;
    linearise(s, end);
    if (!is_feasible(s, s->values)) return 0;
    confirm(s, end, s->here);
    return 1;
}

/* Descends from the centre if it is better than any point so far, and under constraints now and then. */
static void try_centre(search *s, side *end, int undecided, int is_point) {
    const formula *graph = &s->model->graph;
    int promising = with_sign(end, s->spare[graph->roots[0]]).hi < enough(s, end) || end->best == INFINITY;
    int feasible = 1;
    for (int j = 0; j < undecided; j++)
        feasible &= violation(s, s->undecided[j] - 1, s->spare[graph->roots[s->undecided[j]]].hi) == 0;
    int due = (end->examined & (end->examined - 1)) == 0 || end->examined % 128 == 0;
    if (is_point) promising = with_sign(end, s->spare[graph->roots[0]]).lo < cutoff(s, end);
    if (!(promising && (feasible || due || is_point))) return;
    copy(s->proposal, s->centre, s->size);
    if (feasible) confirm(s, end, s->proposal);
    if (!(is_point && feasible) && !finished(s, end)) descend(s, end, s->proposal, 0.1);
}

/* Raises the entry's bound, to infinity if nothing of interest is left, and chooses where to split it. */
static void examine(search *s, side *end, entry *item) {
    const formula *graph = &s->model->graph;
    interval *box = item->box, *before = s->ranges + graph->fixed;
    end->examined++;
    s->job->boxes++;
    for (int round = 0;; round++) {
        memcpy(before, box, sizeof(interval) * s->size);
        enclose(graph, s->size, s->ranges);
        int undecided = list_undecided(s), is_point = 1, shrunk = 0;
        if (undecided < 0) break;
        item->bound = greater(item->bound, with_sign(end, s->ranges[graph->roots[0]]).lo);
        if (end->best < INFINITY || s->plan->sign_only ? item->bound >= enough(s, end) : 0) return;
        if (!contract(s, end, box, undecided)) break;
        find_slopes(s, end, undecided);
        if (collapse(s, box, undecided)) continue;

        int weight = undecided ? choose_multipliers(s, box, undecided) : 1;
        if (!weight && centred_bound(s, end, box, undecided, 0) > 0) break;
        if (!weight) memset(s->duals, 0, sizeof(double) * undecided);
        double centred = centred_bound(s, end, box, undecided, 1);
        item->bound = greater(item->bound, centred);
        /* Splitting gains little once the rounding at the centre blurs the bound far more than the box's size does. */
        const interval at_centre = with_sign(end, s->spare[graph->roots[0]]);
        const int is_blurred = !undecided && !s->plan->sign_only && at_centre.lo - centred < width(at_centre) / 4;
        for (int i = 0; i < s->size; i++) is_point &= box[i].lo == box[i].hi;
        const int has_vertex = undecided && weight && end->best == INFINITY;
        if (!(has_vertex && try_vertex(s, end, box, centred))) try_centre(s, end, undecided, is_point);
        if (item->bound >= enough(s, end) || is_blurred || finished(s, end)) return;
        if (isfinite(cutoff(s, end) - centred)) trim(s, box, -sum_down(centred, -cutoff(s, end)));
        for (int i = 0; i < s->size; i++) shrunk |= width(box[i]) < 0.5 * width(before[i]);
        if (shrunk && round < 6 + s->size) continue;
        item->split = choose_split(s, box, undecided);
        return;
    }
    item->bound = INFINITY;
}
