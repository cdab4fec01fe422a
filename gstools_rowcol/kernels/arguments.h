/* What a loop is called with, and the table of loops for one instruction set. */
#ifndef ARGUMENTS_H
#define ARGUMENTS_H

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* The loops round to whole numbers by adding a large number, which needs strict IEEE
   arithmetic. Without that the build fails, and the loops' NumPy versions run. */
#if defined(__FAST_MATH__) || defined(_M_FP_FAST) || FLT_EVAL_METHOD == 2 ||           \
    FLT_EVAL_METHOD < 0
#error "The kernels need each operation to be rounded to double."
#endif

/* MSVC has no vector types, so it computes one double at a time. GCC on Windows gets no
   AVX, since it misaligns AVX's vectors on the stack. */
#if defined(__GNUC__) && !defined(ONE_LANE)
#define HAS_VECTORS
#if defined(__x86_64__) && (defined(__clang__) || !defined(_WIN32))
#define HAS_AVX
#endif
#endif

enum { MOST_AXES = 16, MOST_ARGUMENTS = 12, MOST_BLOCKS = 12, CACHE_LINE = 64 };

typedef ptrdiff_t Size;

/* One argument of a loop: an array, a number, a function of SciPy's, or None, for which
   every field is zero. Strides are in bytes. */
typedef struct {
    void *data;
    int ndim;
    Size shape[MOST_AXES], strides[MOST_AXES], itemsize, size;
    double number;
    double (*function)(double, int);
} Argument;

/* Working memory, which is freed when the loop returns. */
typedef struct {
    void *blocks[MOST_BLOCKS];
    int count;
    bool failed;
} Scratch;

typedef struct {
    const char *name;
    Size (*run)(const Argument *arguments, Scratch *scratch);
} Loop;

extern const Loop avx512_loops[], avx2_loops[], baseline_loops[];

/* Return working memory for `count` items of 8 bytes, aligned to a cache line. The
   caller must test `scratch->failed` before it uses the memory. */
static inline void *reserve(Scratch *scratch, Size count) {
    char *block = NULL;
    if (scratch->count < MOST_BLOCKS && count < PTRDIFF_MAX / 16)
        block = malloc((size_t)count * 8 + CACHE_LINE);
    if (!block) {
        scratch->failed = true;
        return NULL;
    }
    scratch->blocks[scratch->count++] = block;
    return block + CACHE_LINE - (uintptr_t)block % CACHE_LINE;
}

static inline Size lesser(Size a, Size b) { return a < b ? a : b; }

static inline Size greater(Size a, Size b) { return a > b ? a : b; }

/* Return the number of entries in the first `axes` axes. */
static inline Size count_rows(const Argument *array, int axes) {
    Size count = 1;
    for (int axis = 0; axis < axes; axis++)
        count *= array->shape[axis];
    return count;
}

/* Return the byte offset of each entry of the first `axes` axes, in C order. */
static inline int64_t *row_offsets(const Argument *array, int axes, Scratch *scratch) {
    int64_t *offsets = reserve(scratch, count_rows(array, axes));
    if (!offsets)
        return NULL;
    Size done = 1;
    offsets[0] = 0;
    for (int axis = axes - 1; axis >= 0; axis--) {
        for (Size k = 1; k < array->shape[axis]; k++)
            for (Size row = 0; row < done; row++)
                offsets[k * done + row] = offsets[row] + k * array->strides[axis];
        done *= array->shape[axis];
    }
    return offsets;
}

#endif
