/* Three passes over a formula: ranges forwards, and slopes and narrowed ranges backwards. */
#pragma once

#include "ranges.h"

static inline interval truth_of(int always, int never) { return (interval){always, !never}; }

static inline interval range_of(step at, const interval *v) {
    interval a = v[at.a], b = v[at.b];
    switch (at.op) {
        case OP_ADD: return plus(a, b);
        case OP_SUB: return minus(a, b);
        case OP_MUL:
        case OP_MUL_OR_ZERO: return at.a == at.b ? squared(a) : times(a, b);
        case OP_DIV: return over(a, b);
        case OP_NEG: return negated(a);
        case OP_ABS: return absolute(a);
        case OP_SQRT: return root(a);
        case OP_MIN: return (interval){lesser(a.lo, b.lo), lesser(a.hi, b.hi)};
        case OP_MAX: return (interval){greater(a.lo, b.lo), greater(a.hi, b.hi)};
        case OP_LESS: return truth_of(a.hi < b.lo, a.lo >= b.hi);
        case OP_LESS_EQUAL: return truth_of(a.hi <= b.lo, a.lo > b.hi);
        case OP_EQUAL: return truth_of(at.a == at.b || width(hull(a, b)) == 0, a.hi < b.lo || b.hi < a.lo);
        case OP_WHERE: return !holds(a, 0) ? b : is_zero(a) ? v[at.c] : hull(b, v[at.c]);
        case OP_ZERO_IF_NAN: return b.lo > 0 ? a : hull(a, exactly(0)); /* b: whether a surely has a value */
        case OP_POW: return raised(a, b);
        case OP_EXP: return exponential(a);
        case OP_EXPM1: return monotone(expm1, a);
        case OP_LOG: return logarithm(a);
        case OP_LOG10: return monotone(log10, clamped(a, NOT_NEGATIVE));
        case OP_LOG1P: return monotone(log1p, clamped(a, (interval){-1, INFINITY}));
        case OP_SIN: return sine(a);
        case OP_COS: return cosine(a);
        case OP_TAN: return tangent(a);
        case OP_SINH: return monotone(sinh, a);
        case OP_COSH: return hyperbolic_cosine(a);
        case OP_TANH: return meet(monotone(tanh, a), UNIT);
        case OP_ASIN: return monotone(asin, clamped(a, UNIT));
        case OP_ACOS: return monotone(acos, clamped(a, UNIT));
        case OP_ATAN: return monotone(atan, a);
        case OP_ASINH: return monotone(asinh, a);
        case OP_ACOSH: return monotone(acosh, clamped(a, (interval){1, INFINITY}));
        case OP_ATANH: return monotone(atanh, clamped(a, UNIT));
        case OP_CBRT: return monotone(cbrt, a);
        case OP_FLOOR: return (interval){floor(a.lo), floor(a.hi)};
        case OP_ATAN2: return angle(a, b);
        case OP_HYPOT: return at_corners(hypot, absolute(a), absolute(b));
        default: return ENTIRE;
    }
}

/* The steps that the searched variables do not touch. `lower` and `upper` hold all the inputs. */
static void enclose_fixed(const formula *graph, const double *lower, const double *upper, interval *v) {
    for (int k = 0; k < graph->fixed; k++) {
        step at = graph->steps[k];
        if (at.op == OP_CONSTANT) v[k] = given(graph->constants[k]);
        else v[k] = at.op == OP_INPUT ? hull(given(lower[at.a]), given(upper[at.a])) : range_of(at, v);
    }
}

/* The rest, for the box that stands at v + fixed. */
WITH_FMA static void enclose(const formula *graph, int size, interval *v) {
    for (int k = graph->fixed + size; k < graph->length; k++) v[k] = range_of(graph->steps[k], v);
}

/* The share of min(a, b) that follows a. Inside a box, a tie on its edge does not count. */
static inline interval follows_first(interval a, interval b) {
    return a.hi <= b.lo ? exactly(1) : a.lo >= b.hi ? exactly(0) : (interval){0, 1};
}

/* Where a function is extended beyond its domain, it is flat. */
static inline interval or_flat(interval slope, interval a, interval domain) {
    return a.lo < domain.lo || a.hi > domain.hi ? hull(slope, exactly(0)) : slope;
}

static inline interval at_least_zero(interval a) { return clamped(a, NOT_NEGATIVE); }

/* Enclose every difference quotient of a step in its arguments. Across a jump, that is unbounded.
 * Sums and plain products are left to the callers, which are quicker with them. */
static inline void slopes_of(step at, interval y, const interval *v, interval slope[3]) {
    const interval a = v[at.a], b = v[at.b], one = exactly(1), zero = exactly(0);
    const interval jump = y.lo < y.hi ? NOT_NEGATIVE : zero;
    interval da = ENTIRE, db = zero, dc = zero;
    switch (at.op) {
        case OP_MUL_OR_ZERO: da = b, db = a; break;
        case OP_DIV:
            da = inverse(b);
            db = b.lo < 0 && b.hi > 0 ? ENTIRE : negated(over(y, b));
            break;
        case OP_NEG: da = negated(one); break;
        case OP_ABS: da = a.lo >= 0 ? one : a.hi <= 0 ? negated(one) : UNIT; break;
        case OP_SQRT: da = or_flat(at_least_zero(over(exactly(0.5), y)), a, NOT_NEGATIVE); break;
        case OP_MIN: da = follows_first(a, b), db = minus(one, da); break;
        case OP_MAX: da = follows_first(b, a), db = minus(one, da); break;
        case OP_LESS:
        case OP_LESS_EQUAL: da = negated(jump), db = jump; break;
        case OP_EQUAL: da = db = hull(jump, negated(jump)); break;
        case OP_FLOOR: da = jump; break;
        case OP_WHERE:
            db = truth_of(!holds(a, 0), is_zero(a)), dc = minus(one, db);
            da = db.lo < db.hi ? ENTIRE : zero;
            break;
        case OP_POW:
            db = a.lo < 0 ? ENTIRE : times(y, logarithm(a));
            if (a.lo >= 0 || (is_whole(b) && fabs(b.lo) < 1e15 && (b.lo >= 0 || a.hi < 0)))
                da = times(b, raised(a, minus(b, one)));
            if (holds(a, 0) && b.lo <= 0) da = db = ENTIRE;
            break;
        case OP_EXP: da = y; break;
        case OP_EXPM1: da = exponential(a); break;
        case OP_LOG: da = at_least_zero(inverse(a)); break;
        case OP_LOG10: da = at_least_zero(over(loosened(M_LOG10E, M_LOG10E), a)); break;
        case OP_LOG1P: da = at_least_zero(inverse(plus(one, a))); break;
        case OP_SIN: da = cosine(a); break;
        case OP_COS: da = negated(sine(a)); break;
        case OP_TAN: da = isinf(y.lo) ? ENTIRE : plus(one, squared(y)); break;
        case OP_SINH: da = hyperbolic_cosine(a); break;
        case OP_COSH: da = monotone(sinh, a); break;
        case OP_TANH: da = inverse(squared(hyperbolic_cosine(a))); break;
        case OP_ASIN:
        case OP_ACOS:
            da = or_flat(at_least_zero(inverse(root(minus(one, squared(a))))), a, UNIT);
            if (at.op == OP_ACOS) da = negated(da);
            break;
        case OP_ATAN: da = inverse(plus(one, squared(a))); break;
        case OP_ASINH: da = inverse(root(plus(one, squared(a)))); break;
        case OP_ACOSH:
            da = or_flat(at_least_zero(inverse(root(minus(squared(a), one)))), a, (interval){1, INFINITY});
            break;
        case OP_ATANH: da = at_least_zero(inverse(minus(one, squared(a)))); break;
        case OP_CBRT: da = at_least_zero(inverse(times(exactly(3), squared(y)))); break;
        case OP_ATAN2: {
            interval length = plus(squared(a), squared(b));
            da = on_branch_cut(a, b) ? ENTIRE : over(b, length);
            db = on_branch_cut(a, b) ? ENTIRE : negated(over(a, length));
        } break;
        case OP_HYPOT: da = clamped(over(a, y), UNIT), db = clamped(over(b, y), UNIT); break;
    }
    slope[0] = da, slope[1] = db, slope[2] = dc;
}

/* The gradient of step `top` over the box that `v` encloses. It is left at adjoint + fixed. */
WITH_FMA static void enclose_gradient(const formula *graph, int size, int top, const interval *v, interval *adjoint) {
    const int fixed = graph->fixed;
    memset(adjoint + fixed, 0, sizeof(interval) * (top < fixed + size ? size : top - fixed));
    adjoint[top] = exactly(1);
    for (int k = top; k >= fixed + size; k--) {
        const step at = graph->steps[k];
        const interval weight = adjoint[k];
        if (is_zero(weight)) continue;
#define PASS_ON(argument, term) \
    if (argument >= fixed) adjoint[argument] = is_zero(adjoint[argument]) ? term : plus(adjoint[argument], term)
        if (at.op == OP_ADD || at.op == OP_SUB) {
            const interval second = at.op == OP_ADD ? weight : negated(weight);
            PASS_ON(at.a, weight);
            PASS_ON(at.b, second);
        } else if (at.op == OP_MUL && at.a == at.b) {
            PASS_ON(at.a, times(weight, plus(v[at.a], v[at.a])));
        } else if (at.op == OP_MUL) {
            PASS_ON(at.a, times(weight, v[at.b]));
            PASS_ON(at.b, times(weight, v[at.a]));
        } else {
            interval slope[3];
            slopes_of(at, v[k], v, slope);
            const int arguments[] = {at.a, at.b, at.c};
            for (int j = 0; j < 3; j++) PASS_ON(arguments[j], times(weight, slope[j]));
        }
#undef PASS_ON
    }
}

static inline interval either_sign(interval a, interval size) {
    return a.lo > -size.lo ? size : a.hi < size.lo ? negated(size) : hull(size, negated(size));
}

/* `v` is a copy of `whole` in which some roots were cut down. Pass that on to the box; 0 if nothing is left. */
WITH_FMA static int narrow(const formula *graph, int size, const interval *whole, interval *v) {
    for (int k = graph->length - 1; k >= graph->fixed; k--) {
        const interval y = v[k];
        if (y.lo > y.hi) return 0;
        if (k < graph->fixed + size || (y.lo == whole[k].lo && y.hi == whole[k].hi)) continue;
        const step at = graph->steps[k];
        const interval a = v[at.a], b = v[at.b];
        interval first = ENTIRE, second = ENTIRE;
        switch (at.op) {
            case OP_ADD: first = minus(y, b), second = minus(y, a); break;
            case OP_SUB: first = plus(y, b), second = minus(a, y); break;
            case OP_NEG: first = negated(y); break;
            case OP_MUL:
                if (at.a == at.b) first = either_sign(a, root(y));
                else {
                    if (!holds(b, 0)) first = over(y, b);
                    if (!holds(a, 0)) second = over(y, a);
                }
                break;
            case OP_DIV:
                if (!holds(b, 0)) first = times(y, b);
                if (!holds(y, 0)) second = over(a, y);
                break;
            case OP_ABS: first = either_sign(a, y); break;
            case OP_SQRT: first = (interval){y.lo > 0 ? squared(y).lo : -INFINITY, squared(y).hi}; break;
            case OP_EXP: first = logarithm((interval){y.lo, greater(y.hi, DBL_TRUE_MIN)}); break; /* it can underflow */
            case OP_LOG: first = (interval){y.lo > -INFINITY ? exponential(y).lo : -INFINITY, exponential(y).hi}; break;
            case OP_MIN: first = b.lo > y.hi ? y : (interval){y.lo, INFINITY};
                second = a.lo > y.hi ? y : (interval){y.lo, INFINITY};
                break;
            case OP_MAX: first = b.hi < y.lo ? y : (interval){-INFINITY, y.hi};
                second = a.hi < y.lo ? y : (interval){-INFINITY, y.hi};
                break;
        }
        v[at.a] = meet(a, first);
        v[at.b] = meet(v[at.b], second);
        if (v[at.a].lo > v[at.a].hi || v[at.b].lo > v[at.b].hi) return 0;
    }
    return 1;
}
