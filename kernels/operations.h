/* The instruction set of a tape. Python reads the numbering from OPERATION_NAMES, so it is stated once.
   The keys of stored tasks hash these numbers, so a new operation goes at the end. */
#pragma once

#include <stdint.h>

#define OPERATIONS(X)                                                                                  \
    /* arithmetic; the fused ones round after each step, exactly as the separate ones would */         \
    X(COPY) X(NEG) X(ABS) X(SQRT) X(ADD) X(SUB) X(MUL) X(DIV) X(MIN) X(MAX)                            \
    X(MUL_ADD) X(MUL_SUB) X(SUB_MUL) X(MUL_MUL) X(ADD_ADD)                                             \
    /* a product in which zero beats NaN and infinity, for the chain rule through an unused branch */   \
    X(MUL_OR_ZERO)                                                                                     \
    /* comparisons give 1 or 0, or NaN if an operand is NaN */                                         \
    X(LESS) X(LESS_EQUAL) X(EQUAL) X(WHERE) X(ZERO_IF_NAN)                                             \
    /* functions */                                                                                    \
    X(POW) X(EXP) X(LOG) X(LOG10) X(SIN) X(COS) X(TAN) X(SINH) X(COSH) X(TANH)                         \
    X(ASIN) X(ACOS) X(ATAN) X(ASINH) X(ACOSH) X(ATANH) X(EXPM1) X(LOG1P) X(CBRT) X(FLOOR) X(ATAN2)     \
    X(HYPOT)                                                                                           \
    /* sources: `item` is a row of the inputs, or a stream (the operands are its scale and offset) */  \
    X(INPUT) X(DRAW_UNIFORM) X(DRAW_NORMAL) X(DRAW_EXPONENTIAL)                                        \
    /* `item` is a table or a function; ARGUMENT lines up operand a as argument `item` of the next CALL */ \
    X(TABLE) X(ARGUMENT) X(CALL)                                                                       \
    /* takes its draws as ARGUMENTs, changes them in place, and gives the log of the weight */         \
    X(MIXTURE)                                                                                         \
    /* sinks */                                                                                        \
    X(OUTPUT) X(COUNT) X(WEIGH)                                                                        \
    /* after a CALL with several outputs: output `item` is in register `out`, and is padded there */   \
    X(RESULT)

#define AS_ENUM(name) OP_##name,
#define AS_TEXT(name) #name " "
enum { OPERATIONS(AS_ENUM) };
#define OPERATION_NAMES OPERATIONS(AS_TEXT)

/* An operand k >= 0 is register k, and k < 0 is constant ~k. */
typedef struct {
    int32_t op, out, a, b, c, item;
} instruction;
