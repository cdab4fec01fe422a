/* A function of distance, read from a table of piecewise polynomials in the squared
   distance. radial.py builds the table and describes the arguments. Where the table has
   no value, which is called a gap, the loops write NaN. They return a count that is not
   0 if they met a gap, and Python then calls the function itself. */

/* The exponent of a squared distance and the first PIECE_BITS of its mantissa select a
   piece of TERMS coefficients. The other REST_BITS give the position within the
   piece. */
enum { PIECE_BITS = 5, TERMS = 8, REST_BITS = 52 - PIECE_BITS, SQUARES_AT_ONCE = 512 };

/* `first` is the leading bits that select piece 0, and `count` the number of pieces.
   `scale` is 1 / length, and `origin` is the function's value at 0. */
typedef struct {
    const double *pieces;
    uint64_t first, count;
    double scale, origin;
    bool is_cubic;
} Table;

INLINE Table table_of(const Argument *arguments) {
    uint64_t exponent = (uint64_t)(1023 + arguments[1].number);
    const double *c = arguments[0].data;
    return (Table){c,
                   exponent << PIECE_BITS,
                   (uint64_t)arguments[0].shape[0],
                   arguments[2].number,
                   arguments[3].number,
                   c[4] == 0 && c[5] == 0 && c[6] == 0 && c[7] == 0};
}

/* Evaluate a table of one piece: a polynomial in the distance, and 0 from one length
   on. */
INLINE Vector polynomial_at(Table table, Vector squares) {
    const double *c = table.pieces;
    Vector distances = square_root(squares), value = splat(c[3]);
    if (!table.is_cubic) {
        value = splat(c[TERMS - 1]);
        UNROLL
        for (int power = TERMS - 2; power >= 3; power--) {
            value = multiply_add(value, distances, splat(c[power]));
        }
    }
    UNROLL
    for (int power = 2; power >= 0; power--) {
        value = multiply_add(value, distances, splat(c[power]));
    }
    return CHOOSE(squares >= splat(1), splat(0), value);
}

/* Evaluate a table of many pieces, at squared distances in units of the length. */
INLINE Vector pieces_at(Table table, Vector squares) {
    Bits pieces = (to_bits(squares) >> REST_BITS) - table.first;
    Vector within = CHOOSE(pieces < table.count, from_bits(pieces * TERMS), splat(0));
    uint64_t starts[LANES];
    memcpy(starts, &within, sizeof starts);
    Vector c[TERMS];
    load_columns(c, table.pieces, starts);
    load_columns(c + 4, table.pieces + 4, starts);
    /* The remaining bits, as the mantissa under the exponent of 2.0, make a number from
       2 to 4. So t runs from -1 to 1 within the piece. */
    Bits rest = to_bits(squares) << (64 - REST_BITS) >> 12 | UINT64_C(1) << 62;
    Vector t = from_bits(rest) - 3, value = c[TERMS - 1];
    UNROLL
    for (int power = TERMS - 2; power >= 0; power--) {
        value = multiply_add(value, t, c[power]);
    }
    value = CHOOSE(pieces < table.count, value, splat(NAN));
    return CHOOSE(squares == splat(0), splat(table.origin), value);
}

INLINE Vector values_at(Table table, Vector squares) {
    return table.count == 1 ? polynomial_at(table, squares) : pieces_at(table, squares);
}

INLINE bool has_gap(Vector values) {
    return lanes_at_most(values, INFINITY) != (1u << LANES) - 1;
}

/* Arguments: out, distances, and the table's four. */
static Size radial_at(const Argument *arguments, Scratch *scratch) {
    (void)scratch;
    Table table = table_of(arguments + 2);
    double *out = arguments[0].data;
    const double *distances = arguments[1].data;
    Size count = arguments[0].size, gaps = 0;
    for (Size at = 0; at < count; at += LANES) {
        Vector scaled = load_some(distances + at, count - at) * table.scale;
        Vector values = values_at(table, scaled * scaled);
        store_some(out + at, values, count - at);
        gaps += has_gap(values);
    }
    return gaps;
}

/* Arguments: out, first, second, and the table's four. */
static Size radial_between(const Argument *arguments, Scratch *scratch) {
    Table table = table_of(arguments + 3);
    Size rows = arguments[1].shape[0], columns = arguments[2].shape[0],
         dim = arguments[1].shape[1], gaps = 0;
    const double *first = arguments[1].data, *second = arguments[2].data;
    double *by_axis = reserve(scratch, dim * SQUARES_AT_ONCE);
    if (scratch->failed)
        return 0;
    for (Size start = 0; start < columns; start += SQUARES_AT_ONCE) {
        Size count = lesser(SQUARES_AT_ONCE, columns - start);
        for (Size k = 0; k < count; k++)
            for (Size axis = 0; axis < dim; axis++)
                by_axis[axis * SQUARES_AT_ONCE + k] = second[(start + k) * dim + axis];
        for (Size row = 0; row < rows; row++) {
            double *out = (double *)arguments[0].data + row * columns + start;
            for (Size at = 0; at < count; at += LANES) {
                Vector squares = splat(0);
                for (Size axis = 0; axis < dim; axis++) {
                    Vector x =
                        load_some(by_axis + axis * SQUARES_AT_ONCE + at, count - at);
                    Vector lags = (x - first[row * dim + axis]) * table.scale;
                    squares = multiply_add(lags, lags, squares);
                }
                Vector values = values_at(table, squares);
                store_some(out + at, values, count - at);
                gaps += has_gap(values);
            }
        }
    }
    return gaps;
}

/* For radial_sums. A block of BLOCK targets shares one list of near sources, and its
   sums stay in registers. A member is one column of the weights, `factors`. */
enum {
    BLOCK_VECTORS = 4,
    BLOCK = BLOCK_VECTORS * LANES,
    SOURCES_AT_ONCE = 64,
    MEMBERS_AT_ONCE = LANES == 8 ? 4 : 2
};

typedef struct {
    double low[MOST_AXES], high[MOST_AXES];
} Bounds;

/* Return the bounding box of `count` places (axis, stride), ignoring any NaN. */
INLINE Bounds bounds_of(const double *places, Size dim, Size stride, Size count) {
    Bounds bounds = {{0}, {0}};
    for (Size axis = 0; axis < dim; axis++) {
        double low = INFINITY, high = -INFINITY;
        for (Size k = 0; k < count; k++) {
            double x = places[axis * stride + k];
            low = x < low ? x : low;
            high = x > high ? x : high;
        }
        bounds.low[axis] = low;
        bounds.high[axis] = high;
    }
    return bounds;
}

/* List the indices of the places (axis, count) whose squared distance to the bounding
   box is at most `limit`, and return how many they are. */
INLINE Size list_near(int64_t *listed, const Bounds *bounds, double limit,
                      const double *places, Size dim, Size count) {
    Size found = 0;
    for (Size at = 0; at < count; at += LANES) {
        Vector squares = splat(0);
        for (Size axis = 0; axis < dim; axis++) {
            Vector x = load_some(places + axis * count + at, count - at);
            Vector gaps = at_least(bounds->low[axis] - x, 0) +
                          at_least(x - bounds->high[axis], 0);
            squares = multiply_add(gaps, gaps, squares);
        }
        for (unsigned near = lanes_at_most(squares, limit); near; near &= near - 1)
            if (at + lowest_bit(near) < count)
                listed[found++] = at + lowest_bit(near);
    }
    return found;
}

/* Write the function's values between a block of targets and one source, with 0 beyond
   the squared distance `limit`. If all are beyond it, write nothing and return
   false. */
INLINE bool block_values(double *values, Table table, double limit, const double *block,
                         Size block_stride, const double *source, Size source_stride,
                         Size dim) {
    Vector squares[BLOCK_VECTORS] = {0};
    for (Size axis = 0; axis < dim; axis++) {
        UNROLL
        for (int v = 0; v < BLOCK_VECTORS; v++) {
            Vector lags = load(block + axis * block_stride + v * LANES) -
                          source[axis * source_stride];
            squares[v] = multiply_add(lags, lags, squares[v]);
        }
    }
    unsigned any = 0;
    UNROLL
    for (int v = 0; v < BLOCK_VECTORS; v++) {
        any |= lanes_at_most(squares[v], limit);
    }
    if (!any)
        return false;
    UNROLL
    for (int v = 0; v < BLOCK_VECTORS; v++) {
        Vector value = values_at(table, squares[v] * (table.scale * table.scale));
        store(values + v * LANES, CHOOSE(squares[v] <= splat(limit), value, splat(0)));
    }
    return true;
}

/* Add `values` (source, BLOCK) times each source's weights to `sums` (member, BLOCK),
   for the `members` members from `first` on. */
INLINE void add_products(double *sums, int members, const double *values,
                         const double *const *factors, Size first, Size count) {
    Vector totals[MEMBERS_AT_ONCE][BLOCK_VECTORS];
    UNROLL
    for (int member = 0; member < members; member++) {
        UNROLL
        for (int v = 0; v < BLOCK_VECTORS; v++) {
            totals[member][v] = load(sums + (first + member) * BLOCK + v * LANES);
        }
    }
    for (Size k = 0; k < count; k++) {
        UNROLL
        for (int member = 0; member < members; member++) {
            Vector factor = splat(factors[k][first + member]);
            UNROLL
            for (int v = 0; v < BLOCK_VECTORS; v++) {
                Vector value = load(values + k * BLOCK + v * LANES);
                totals[member][v] = multiply_add(factor, value, totals[member][v]);
            }
        }
    }
    UNROLL
    for (int member = 0; member < members; member++) {
        UNROLL
        for (int v = 0; v < BLOCK_VECTORS; v++) {
            store(sums + (first + member) * BLOCK + v * LANES, totals[member][v]);
        }
    }
}

/* Arguments: out, targets, order, sources, factors, reach, and the table's four. */
static Size radial_sums(const Argument *arguments, Scratch *scratch) {
    double *out = arguments[0].data;
    const double *targets = arguments[1].data, *sources = arguments[3].data,
                 *factors = arguments[4].data;
    const int64_t *order = arguments[2].data;
    double limit = arguments[5].number * arguments[5].number;
    Table table = table_of(arguments + 6);
    Size members = arguments[0].shape[0], size = arguments[1].shape[0],
         dim = arguments[1].shape[1], count = arguments[3].shape[1], gaps = 0;
    Size padded = (size + BLOCK - 1) / BLOCK * BLOCK;
    double *ordered = reserve(scratch, dim * padded),
           *near = reserve(scratch, dim * count),
           *sums = reserve(scratch, members * BLOCK),
           *values = reserve(scratch, SOURCES_AT_ONCE * BLOCK);
    int64_t *of_all = reserve(scratch, count), *of_block = reserve(scratch, count);
    if (scratch->failed)
        return 0;
    for (Size axis = 0; axis < dim; axis++)
        for (Size k = 0; k < padded; k++)
            ordered[axis * padded + k] =
                k < size ? targets[order[k] * dim + axis] : NAN;
    Bounds bounds = bounds_of(ordered, dim, padded, size);
    Size kept = list_near(of_all, &bounds, limit, sources, dim, count);
    for (Size axis = 0; axis < dim; axis++)
        for (Size k = 0; k < kept; k++)
            near[axis * kept + k] = sources[axis * count + of_all[k]];

    for (Size start = 0; start < size; start += BLOCK) {
        bounds = bounds_of(ordered + start, dim, padded, BLOCK);
        Size listed = list_near(of_block, &bounds, limit, near, dim, kept);
        memset(sums, 0, (size_t)(members * BLOCK) * sizeof *sums);
        for (Size next = 0; next < listed;) {
            const double *rows[SOURCES_AT_ONCE];
            Size filled = 0, member = 0;
            for (; next < listed && filled < SOURCES_AT_ONCE; next++) {
                rows[filled] = factors + of_all[of_block[next]] * members;
                filled +=
                    block_values(values + filled * BLOCK, table, limit, ordered + start,
                                 padded, near + of_block[next], kept, dim);
            }
            for (; member + MEMBERS_AT_ONCE <= members; member += MEMBERS_AT_ONCE)
                add_products(sums, MEMBERS_AT_ONCE, values, rows, member, filled);
            for (; member < members; member++)
                add_products(sums, 1, values, rows, member, filled);
        }
        for (Size member = 0; member < members; member++)
            for (Size k = 0; k < lesser(BLOCK, size - start); k++) {
                double sum = sums[member * BLOCK + k];
                out[member * size + order[start + k]] = sum;
                gaps += sum != sum;
            }
    }
    return gaps;
}
