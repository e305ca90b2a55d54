/* For each box: a short proof if there is one, and otherwise a global search on either side of a long proof. */
#include "branch.h"
#include "explore.h"

#define SHORT_PROOF 400 /* boxes */
#define EACH_SIDE(s, end) \
    for (side *end = (s)->sides; end < (s)->sides + 2; end++) if ((s)->plan->sides >> (end - (s)->sides) & 1)

/* Points every array of the search into `memory`, and returns how many bytes that takes. */
static size_t lay_out(search *s, char *memory) {
    const size_t n = s->size, m = s->constraints, all = n + m, steps = s->model->graph.length;
    size_t used = 0;
#define ARRAY(field, count) \
    (s->field = memory ? (void *)(memory + used) : NULL, used += (sizeof *s->field * (count) + 16) & ~(size_t)15)
    ARRAY(inputs, (n + s->model->parameters) * BATCH), ARRAY(outputs, (1 + m) * BATCH);
    ARRAY(ranges, steps), ARRAY(spare, steps), ARRAY(adjoint, steps), ARRAY(slopes, (1 + m) * n);
    ARRAY(at_point, steps), ARRAY(point_adjoint, steps);
    ARRAY(lagrangian, n), ARRAY(undecided, m), ARRAY(duals, 1 + m), ARRAY(centre, n);
    ARRAY(lp.rows, m * all), ARRAY(lp.cost, all), ARRAY(lp.rhs, m), ARRAY(lp.value, all);
    ARRAY(lp.basis, m), ARRAY(lp.is_equality, m);
    ARRAY(qp.hessian, all * all), ARRAY(qp.factor, all * all), ARRAY(qp.linear, all), ARRAY(qp.lower, all);
    ARRAY(qp.upper, all), ARRAY(qp.z, all), ARRAY(qp.slope, all), ARRAY(qp.move, all), ARRAY(qp.loose, all);
    ARRAY(here, n), ARRAY(trial, n), ARRAY(values, 1 + m), ARRAY(trial_values, 1 + m);
    ARRAY(jacobian, (1 + m) * n), ARRAY(curvature, n * n), ARRAY(multipliers, 1 + m), ARRAY(penalties, 1 + m);
    ARRAY(norms, 1 + m), ARRAY(slack, 1 + m), ARRAY(moved, n), ARRAY(change, n), ARRAY(product, n);
    ARRAY(units, n), ARRAY(moves, RECALLED * n), ARRAY(current, n), ARRAY(proposal, n);
#undef ARRAY
    s->lp.size = n, s->qp.size = all;
    return used;
}

static void follow_hints(search *s, side *end, const double *hints) {
    const int count = s->job->hint_count;
    hints += (end - s->sides) * count * s->size;
    const int from_centre = !count || s->plan->starts || s->model->graph.length;
    for (int k = 0; k < count + from_centre && !finished(s, end); k++) {
        if (k < count) copy(s->current, hints + k * s->size, s->size);
        else for (int i = 0; i < s->size; i++) s->current[i] = middle((interval){s->lower[i], s->upper[i]});
        if (s->current[0] == s->current[0]) descend(s, end, s->current, k < count ? 0.1 : 4);
    }
}

static void solve(search *s, const double *hints) {
    const formula *graph = &s->model->graph;
    if (!graph->length) {
        EACH_SIDE(s, end) follow_hints(s, end, hints);
        EACH_SIDE(s, end) explore(s, end, s->plan->starts);
        return;
    }
    enclose_fixed(graph, s->lower, s->upper, s->ranges);
    memcpy(s->spare, s->ranges, sizeof(interval) * graph->fixed);
    compute_fixed(graph, s->lower, s->at_point);
    EACH_SIDE(s, end) plant(s, end);
    EACH_SIDE(s, end) branch(s, end, lesser(SHORT_PROOF, s->plan->boxes));
    EACH_SIDE(s, end) {
        /* A box may hold no point that meets the constraints exactly, and yet one that does within rounding. */
        int lacks_point = end->best == INFINITY && !s->plan->sign_only;
        if (lacks_point || !is_closed(s, end)) follow_hints(s, end, hints);
        if (is_open(s, end)) explore(s, end, (s->plan->starts + 3) / 4);
    }
    EACH_SIDE(s, end) branch(s, end, s->plan->boxes);
    EACH_SIDE(s, end) if (is_open(s, end)) explore(s, end, s->plan->starts - (s->plan->starts + 3) / 4);
    /* Within the tolerance a better point may have been passed over, and derivatives need the very optimum. */
    EACH_SIDE(s, end) {
        if (end->examined == 1 || !isfinite(end->best) || s->plan->sign_only) continue;
        copy(s->current, end->point, s->size);
        descend(s, end, s->current, 0.01);
    }
}

int find_extremes(const objective *model, const effort *plan, batch *job) {
    search state = {.model = model, .plan = plan, .job = job, .size = model->size, .constraints = model->constraints};
    search *s = &state;
    const int n = model->size, rows = n + model->parameters;
    char *memory = calloc(lay_out(s, NULL), 1);
    if (!memory) return NO_MEMORY;
    lay_out(s, memory);
    model->state->inputs = s->inputs, model->state->outputs = s->outputs, model->state->points = BATCH;
    for (int64_t number = 0; number < job->count && !s->status; number++) {
        s->lower = job->lower + number * rows, s->upper = job->upper + number * rows;
        s->random = plan->seed + 0xd1342543de82ef95u * (job->first < 0 ? 0 : job->first + number);
        for (int k = 0; k < 2; k++) {
            side *end = s->sides + k;
            end->sign = 1 - 2 * k, end->value = end->best = end->floor = INFINITY;
            end->noise = 0, end->examined = 0;
            end->point = job->points + (2 * number + k) * n;
        }
        solve(s, job->hints + number * 2 * job->hint_count * n);
        EACH_SIDE(s, end) {
            int64_t at = 2 * number + (end - s->sides);
            job->values[at] = end->sign * end->value;
            job->bounds[at] = end->sign * (model->graph.length ? lesser(proved_bound(s, end), end->value) : -INFINITY);
            clear(end);
        }
        job->noise[number] = s->sides[0].noise + s->sides[1].noise;
        if (*model->state->cancelled) s->status = STOPPED;
    }
    free(s->sides[0].heap), free(s->sides[1].heap), free(memory);
    return s->status;
}

int enclose_boxes(const objective *model, const batch *job, interval *ranges, interval *slopes) {
    const formula *graph = &model->graph;
    const int n = model->size, rows = n + model->parameters;
    interval *v = calloc(2 * graph->length, sizeof(interval));
    if (!v) return NO_MEMORY;
    interval *adjoint = v + graph->length;
    for (int64_t number = 0; number < job->count; number++) {
        const double *lower = job->lower + number * rows, *upper = job->upper + number * rows;
        enclose_fixed(graph, lower, upper, v);
        for (int i = 0; i < n; i++) v[graph->fixed + i] = (interval){lower[i], upper[i]};
        enclose(graph, n, v);
        for (int k = 0; k <= model->constraints; k++) *ranges++ = v[graph->roots[k]];
        if (!slopes) continue;
        enclose_gradient(graph, n, graph->roots[0], v, adjoint);
        memcpy(slopes + number * n, adjoint + graph->fixed, sizeof(interval) * n);
    }
    free(v);
    return DONE;
}
