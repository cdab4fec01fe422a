/* SIMD vectors of LANES doubles, with the same operations on every instruction set. A
   lane is one entry of a vector. Only multiply_add is ever fused, so all other
   arithmetic rounds as NumPy's does. */

#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(_MSC_VER)
#pragma fp_contract(off)
#endif

#if LANES > 1
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 8")
#define PREFETCH(address) __builtin_prefetch(address)
typedef double Vector __attribute__((vector_size(8 * LANES)));
typedef float Singles __attribute__((vector_size(4 * LANES)));
typedef uint64_t Bits __attribute__((vector_size(8 * LANES)));
#define CONVERT(value, type) __builtin_convertvector(value, type)
#define CHOOSE(condition, yes, no)                                                     \
    from_bits(((Bits)(condition) & to_bits(yes)) | (~(Bits)(condition) & to_bits(no)))
#else
#define INLINE static inline
#define UNROLL
#define PREFETCH(address) (void)(address)
typedef double Vector;
typedef float Singles;
typedef uint64_t Bits;
#define CONVERT(value, type) ((type)(value))
#define CHOOSE(condition, yes, no) ((condition) ? (yes) : (no))
#endif

INLINE Bits to_bits(Vector value) {
    Bits bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

INLINE Vector from_bits(Bits bits) {
    Vector value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* Return a vector with `value` in every lane. */
INLINE Vector splat(double value) {
    Vector zero = {0};
    return value - zero;
}

INLINE Vector load(const double *from) {
    Vector value;
    memcpy(&value, from, sizeof value);
    return value;
}

INLINE void store(double *to, Vector value) { memcpy(to, &value, sizeof value); }

/* Return start, start + 1, and so on. */
INLINE Vector counting(double start) {
    static const double lanes[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load(lanes) + start;
}

/* Round `count` up to a multiple of LANES. */
INLINE Size whole_vectors(Size count) { return (count + LANES - 1) / LANES * LANES; }

/* Load the first `count` lanes, and set any others to 0. `count` is 1 or more. */
INLINE Vector load_some(const double *from, Size count) {
    if (count >= LANES)
        return load(from);
#if LANES == 8
    return _mm512_maskz_loadu_pd((__mmask8)((1u << count) - 1), from);
#elif LANES == 4
    return _mm256_maskload_pd(from, (__m256i)(counting(0) < splat((double)count)));
#else
    Vector value = {from[0]};
    return value;
#endif
}

INLINE void store_some(double *to, Vector value, Size count) {
    if (count >= LANES) {
        store(to, value);
        return;
    }
#if LANES == 8
    _mm512_mask_storeu_pd(to, (__mmask8)((1u << count) - 1), value);
#elif LANES == 4
    _mm256_maskstore_pd(to, (__m256i)(counting(0) < splat((double)count)), value);
#else
    memcpy(to, &value, sizeof *to);
#endif
}

/* Load up to `count` lanes from entry `at` of a row of floats or of doubles. */
INLINE Vector read_some(const void *row, Size itemsize, Size at, Size count) {
    if (itemsize == sizeof(double))
        return load_some((const double *)row + at, count);
    Singles values = {0};
    if (count >= LANES)
        memcpy(&values, (const float *)row + at, sizeof values);
    else
        memcpy(&values, (const float *)row + at, (size_t)count * sizeof(float));
    return CONVERT(values, Vector);
}

INLINE void write_some(void *row, Size itemsize, Size at, Vector value, Size count) {
    if (itemsize == sizeof(double)) {
        store_some((double *)row + at, value, count);
        return;
    }
    Singles values = CONVERT(value, Singles);
    if (count >= LANES)
        memcpy((float *)row + at, &values, sizeof values);
    else
        memcpy((float *)row + at, &values, (size_t)count * sizeof(float));
}

/* Load four doubles from each of the LANES rows at `starts`, and transpose them:
   columns[k] holds entry k of every row. */
INLINE void load_columns(Vector *columns, const double *table, const uint64_t *starts) {
#if LANES == 8
    Vector pairs[4];
    UNROLL
    for (int k = 0; k < 4; k++) {
        Vector low = _mm512_castpd256_pd512(_mm256_loadu_pd(table + starts[k]));
        pairs[k] = _mm512_insertf64x4(low, _mm256_loadu_pd(table + starts[k + 4]), 1);
    }
    Vector even = _mm512_unpacklo_pd(pairs[0], pairs[1]),
           odd = _mm512_unpackhi_pd(pairs[0], pairs[1]),
           next_even = _mm512_unpacklo_pd(pairs[2], pairs[3]),
           next_odd = _mm512_unpackhi_pd(pairs[2], pairs[3]);
    __m512i first = _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13),
            second = _mm512_setr_epi64(2, 3, 10, 11, 6, 7, 14, 15);
    columns[0] = _mm512_permutex2var_pd(even, first, next_even);
    columns[1] = _mm512_permutex2var_pd(odd, first, next_odd);
    columns[2] = _mm512_permutex2var_pd(even, second, next_even);
    columns[3] = _mm512_permutex2var_pd(odd, second, next_odd);
#elif LANES == 4
    UNROLL
    for (int k = 0; k < 4; k += 2) {
        Vector even = _mm256_loadu2_m128d(table + starts[2] + k, table + starts[0] + k),
               odd = _mm256_loadu2_m128d(table + starts[3] + k, table + starts[1] + k);
        columns[k] = _mm256_unpacklo_pd(even, odd);
        columns[k + 1] = _mm256_unpackhi_pd(even, odd);
    }
#else
    UNROLL
    for (int k = 0; k < 4; k++) {
#if LANES == 2
        columns[k] = (Vector){(table + starts[0])[k], (table + starts[1])[k]};
#else
        columns[k] = (table + starts[0])[k];
#endif
    }
#endif
}

INLINE Vector multiply_add(Vector a, Vector b, Vector c) {
#if LANES == 8
    return _mm512_fmadd_pd(a, b, c);
#elif LANES == 4
    return _mm256_fmadd_pd(a, b, c);
#elif LANES == 2 && defined(__aarch64__)
    return (Vector)vfmaq_f64((float64x2_t)c, (float64x2_t)a, (float64x2_t)b);
#else
    return a * b + c;
#endif
}

INLINE Vector square_root(Vector value) {
#if LANES == 8
    return _mm512_sqrt_pd(value);
#elif LANES == 4
    return _mm256_sqrt_pd(value);
#elif LANES == 2
    return (Vector){sqrt(value[0]), sqrt(value[1])};
#else
    return sqrt(value);
#endif
}

INLINE Vector absolute(Vector value) { return from_bits(to_bits(value) << 1 >> 1); }

INLINE Vector at_least(Vector value, double floor) {
    return CHOOSE(value < splat(floor), splat(floor), value);
}

/* Return a mask whose bit k is set if lane k is at most `limit`. */
INLINE unsigned lanes_at_most(Vector value, double limit) {
#if LANES == 8
    return _mm512_cmp_pd_mask(value, splat(limit), _CMP_LE_OQ);
#elif LANES == 4
    return (unsigned)_mm256_movemask_pd((Vector)(value <= splat(limit)));
#elif LANES == 2
    return (unsigned)(value[0] <= limit) | (unsigned)(value[1] <= limit) << 1;
#else
    return value <= limit;
#endif
}

INLINE int lowest_bit(unsigned bits) {
#if LANES > 1
    return __builtin_ctz(bits);
#else
    int place = 0;
    for (; !(bits & 1); bits >>= 1)
        place++;
    return place;
#endif
}

INLINE double sum_of_lanes(Vector value) {
    double lanes[LANES];
    store(lanes, value);
    UNROLL
    for (int half = LANES / 2; half; half /= 2) {
        UNROLL
        for (int lane = 0; lane < half; lane++) {
            lanes[lane] += lanes[lane + half];
        }
    }
    return lanes[0];
}

/* Return exp(x) to about the last bit, for |x| < 700. */
INLINE Vector exponential(Vector x) {
    /* Adding this leaves the nearest whole number in the low bits. */
    const double rounder = 0x1.8p52;
    const double ln2_high = 0x1.62e42fee00000p-1, ln2_low = 0x1.a39ef35793c76p-33;
    Vector shifted = multiply_add(x, splat(0x1.71547652b82fep0), splat(rounder));
    Vector octaves = shifted - rounder;
    Vector rest = multiply_add(octaves, splat(-ln2_high), x);
    rest = multiply_add(octaves, splat(-ln2_low), rest);
    /* Taylor's series, as its even and odd halves, which run side by side. */
    static const double evens[] = {1. / 3628800, 1. / 40320, 1. / 720, 1. / 24, 1. / 2};
    static const double odds[] = {1. / 39916800, 1. / 362880, 1. / 5040, 1. / 120,
                                  1. / 6};
    Vector square = rest * rest;
    Vector even = splat(1. / 479001600), odd = splat(1. / 6227020800);
    UNROLL
    for (int k = 0; k < 5; k++) {
        even = multiply_add(even, square, splat(evens[k]));
        odd = multiply_add(odd, square, splat(odds[k]));
    }
    Vector series = multiply_add(multiply_add(odd, rest, even), square, rest) + 1.0;
    return from_bits(to_bits(series) + (to_bits(shifted) << 52));
}

/* The most columns of a small matrix product, whose sums stay in registers. */
enum { PANEL = 2 * LANES };

/* Set `sums` to the product of `left` (rows, depth) and `right` (depth, columns), for
   up to PANEL columns. Each row of the result is two vectors. */
INLINE void multiply(Vector sums[][2], int rows, const double *left, Size left_stride,
                     const double *right, Size right_stride, Size depth, Size columns) {
    UNROLL
    for (int row = 0; row < rows; row++) {
        sums[row][0] = sums[row][1] = splat(0);
    }
    for (Size k = 0; k < depth; k++) {
        const double *from = right + k * right_stride;
        Vector first = load_some(from, columns);
        Vector second =
            columns > LANES ? load_some(from + LANES, columns - LANES) : first;
        UNROLL
        for (int row = 0; row < rows; row++) {
            Vector factor = splat(left[row * left_stride + k]);
            sums[row][0] = multiply_add(factor, first, sums[row][0]);
            if (columns > LANES)
                sums[row][1] = multiply_add(factor, second, sums[row][1]);
        }
    }
}
