/* Runs a tape over a range of samples, a cache-sized block at a time. Compiled once for each CPU path. */
#include <time.h>

#include "arithmetic.h"
#include "draws.h"
#include "weights.h"

/* The block in hand. Only lanes [first, last) are wanted; those up to `count` pad it to whole vectors. */
typedef struct {
    int64_t sample, column; /* of lane 0: its number, and its place in the inputs and outputs */
    int first, last, count;
} window;

INLINE operand operand_of(const tape *program, const pass *state, int32_t index) {
    if (index < 0) return (operand){program->constants + (intptr_t)~index * SPLAT, 0};
    return (operand){state->registers + (intptr_t)index * program->block, SPLAT};
}

/* Copies of a real point keep the padding away from libm and from slow subnormal arithmetic. */
static void pad(double *values, window block) {
    for (int i = 0; i < block.first; i++) values[i] = values[block.first];
    for (int i = block.last; i < block.count; i++) values[i] = values[block.first];
}

static __attribute__((noinline)) void draw_block(int op, stream *from, double scale, double offset,
                                                 double *out, int count) {
    if (op == OP_DRAW_NORMAL) draw(NORMAL, from, scale, offset, out, count);
    else if (op == OP_DRAW_UNIFORM) draw(UNIFORM, from, scale, offset, out, count);
    else draw(EXPONENTIAL, from, scale, offset, out, count);
}

static int read_table(const tape *program, pass *state, const table *map, const double *u, double *out,
                      window block) {
    const double start = map->breaks[0], end = map->breaks[map->pieces], cells = GUIDE_CELLS / (end - start);
    double *missed = state->scratch, *exact = state->scratch + program->block;
    int misses = 0;
    for (int i = block.first; i < block.last; i++) {
        double x = NAN;
        if (u[i] >= start && u[i] < end) {
            int piece = map->guide[(int)((u[i] - start) * cells)];
            piece += u[i] >= map->breaks[piece + 1];
            while (u[i] >= map->breaks[piece + 1]) piece++;
            const double *c = map->coefficients + TABLE_TERMS * piece;
            double t = u[i] - map->breaks[piece], square = t * t;
            x = c[0] + t * (c[1] + t * (c[2] + t * c[3] + square * (c[4] + t * c[5] + square * (c[6] + t * c[7]))));
            x = x < map->lower ? map->lower : x;
            x = x > map->upper ? map->upper : x;
        }
        if (x != x) missed[misses++] = u[i];
        out[i] = x;
    }
    if (misses) {
        const double *arguments[] = {missed};
        if (state->call_python(state->python, map->function, arguments, exact, 0, misses)) return 1;
        for (int i = block.first; i < block.last; i++)
            if (out[i] != out[i]) out[i] = *exact++;
    }
    pad(out, block);
    return 0;
}

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

static int call(const tape *program, pass *state, int function, double *out, window block) {
    native_function native = program->natives[function];
    if (!native && state->call_python(state->python, function, state->arguments, out, block.first, block.last))
        return 1;
    /* In slices that grow while they stay short, so that a slow function can still be cancelled. */
    for (int64_t next = block.first; native && next < block.last;) {
        int64_t last = next + state->slice < block.last ? next + state->slice : block.last;
        int growing = state->slice < program->block;
        double started = growing ? seconds() : 0;
        next = native(state->arguments, out, next, last);
        if (growing && seconds() - started < 1e-3) state->slice *= 2;
        if (*state->cancelled) return 1;
        /* Compiled code cannot hand over its exception, so Python repeats the point and raises it. */
        if (next < last) {
            if (state->call_python(state->python, function, state->arguments, out, next, next + 1)) return 1;
            next++;
        }
    }
    pad(out, block);
    return 0;
}

INLINE int count_failures(pass *state, const double *g, window block) {
    if (block.last - block.first == block.count) {
        bits negative = {0};
        unsigned undefined = 0;
        for (int i = 0; i < block.count; i += 2 * WIDTH) {
            vec a = load(g + i), b = load(g + i + WIDTH);
            negative -= (bits)(a < 0.0) + (bits)(b < 0.0);
            undefined |= lanes_unordered(a, b);
        }
        if (!undefined) {
            state->failures += sum_lanes(negative);
            return 0;
        }
    }
    for (int i = block.first; i < block.last; i++) {
        state->failures += g[i] < 0;
        if (g[i] != g[i] && !state->undefined++) state->first_undefined = block.sample + i;
    }
    return state->undefined && state->stop_if_undefined;
}

INLINE int is_draw(int op) { return op == OP_DRAW_UNIFORM || op == OP_DRAW_NORMAL || op == OP_DRAW_EXPONENTIAL; }

static int run_block(const tape *program, pass *state, window block) {
    const size_t wanted = sizeof(double) * (block.last - block.first);
    for (const instruction *step = program->code, *end = step + program->length; step < end; step++) {
        double *out = state->registers + (intptr_t)step->out * program->block;
        operand a = operand_of(program, state, step->a), b = operand_of(program, state, step->b);
        int64_t place = step->item * state->points + block.column + block.first;
        switch (step->op) {
            case OP_DRAW_UNIFORM:
            case OP_DRAW_NORMAL:
            case OP_DRAW_EXPONENTIAL:
                draw_block(step->op, state->streams + step->item, *a.at, *b.at, out, block.count);
                break;
            case OP_INPUT:
                memcpy(out + block.first, state->inputs + place, wanted);
                pad(out, block);
                break;
            case OP_TABLE:
                if (read_table(program, state, program->tables + step->item, a.at, out, block)) return 1;
                break;
            case OP_ARGUMENT: state->arguments[step->item] = a.at; break;
            case OP_CALL:
                if (call(program, state, step->item, out, block)) return 1;
                break;
            case OP_RESULT: pad(out, block); break;
            case OP_OUTPUT: memcpy(state->outputs + place, a.at + block.first, wanted); break;
            case OP_COUNT:
                if (count_failures(state, a.at, block)) return 1;
                break;
            case OP_MIXTURE:
                draw_from_mixture(&state->density, state->arguments, state->scratch, out, block.count);
                break;
            case OP_WEIGH:
                add_weights(state->weights + step->item, a.at, b.at, state->scratch, block.sample, block.first,
                            block.last, block.count);
                break;
            default: compute(step->op, out, a, b, operand_of(program, state, step->c), block.count);
        }
    }
    return 0;
}

/* Puts every stream at `sample`, by starting its chunk and drawing what comes before. */
static void seek(const tape *program, pass *state, int64_t sample) {
    for (const instruction *step = program->code, *end = step + program->length; step < end; step++) {
        if (!is_draw(step->op) || *state->cancelled) continue;
        stream *from = state->streams + step->item;
        start_stream(from, state->key, sample / CHUNK, step->item);
        for (int skipped = 0; skipped < sample % CHUNK; skipped += program->block)
            draw_block(step->op, from, 1, 0, state->scratch, program->block);
    }
}

int RUN_TAPE(const tape *program, pass *state, int64_t start, int64_t stop) {
    for (int64_t sample = start - start % program->block; sample < stop; sample += program->block) {
        if (sample <= start || sample % CHUNK == 0) seek(program, state, sample);
        window block = {.sample = sample, .column = sample - start};
        block.first = sample < start ? start - sample : 0;
        block.last = stop - sample < program->block ? stop - sample : program->block;
        block.count = (block.last + 63) & ~63;
        if (*state->cancelled || run_block(program, state, block)) return 1;
    }
    return 0;
}
