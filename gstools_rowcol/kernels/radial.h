/* See radial.py. Both loops write NaN where the table has no value, and count those. */

enum { PIECE_BITS = 5, TERMS = 8, REST_BITS = 52 - PIECE_BITS, SQUARES_AT_ONCE = 512 };

typedef struct {
    const double *pieces;
    uint64_t first, count;
    double scale, origin;
} Table;

INLINE Table table_of(const Argument *arguments) {
    uint64_t exponent = (uint64_t)(1023 + arguments[1].number);
    return (Table){arguments[0].data, exponent << PIECE_BITS,
                   (uint64_t)arguments[0].shape[0], arguments[2].number,
                   arguments[3].number};
}

/* Replace squared distances, in length scales, by their values. */
INLINE Size look_up(Table table, double *values, Size count) {
    Size gaps = 0;
    for (Size k = 0; k < count; k++) {
        uint64_t bits;
        memcpy(&bits, values + k, sizeof bits);
        uint64_t piece = (bits >> REST_BITS) - table.first;
        double value = bits ? NAN : table.origin;
        if (piece < table.count) {
            const double *c = table.pieces + piece * TERMS;
            /* The other bits, under the exponent of 2, make a number from 2 to 4. */
            uint64_t rest = bits << (64 - REST_BITS) >> 12 | UINT64_C(1) << 62;
            double t;
            memcpy(&t, &rest, sizeof t);
            t -= 3;
            value = c[TERMS - 1];
            UNROLL
            for (int power = TERMS - 2; power >= 0; power--) {
                value = scalar_multiply_add(value, t, c[power]);
            }
        }
        values[k] = value;
    }
    for (Size k = 0; k < count; k++)
        gaps += values[k] != values[k];
    return gaps;
}

static Size radial_at(const Argument *arguments, Scratch *scratch) {
    (void)scratch;
    Table table = table_of(arguments + 2);
    Size gaps = 0;
    for (Size start = 0; start < arguments[0].size; start += SQUARES_AT_ONCE) {
        Size count = lesser(SQUARES_AT_ONCE, arguments[0].size - start);
        double *out = (double *)arguments[0].data + start;
        const double *distances = (const double *)arguments[1].data + start;
        for (Size k = 0; k < count; k++)
            out[k] = (distances[k] * table.scale) * (distances[k] * table.scale);
        gaps += look_up(table, out, count);
    }
    return gaps;
}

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
                store_some(out + at, squares, count - at);
            }
            gaps += look_up(table, out, count);
        }
    }
    return gaps;
}
