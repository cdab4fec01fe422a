/* See patches.py. A patch is a list of rows along the last axis. */

enum { CACHED_CELLS = 1 << 16 };

/* The weights along each axis. `polynomials` is NULL for bumps. */
typedef struct {
    Size taps[MOST_AXES], powers;
    const double *bumps, *polynomials;
} Weighting;

INLINE void weigh(const Weighting *weighting, int axis, double fraction,
                  double *weights) {
    Size taps = weighting->taps[axis];
    if (!weighting->polynomials) {
        const double *bump = weighting->bumps + 3 * axis;
        bump_weights(weights, fraction, taps, bump[0], bump[2]);
        return;
    }
    for (Size tap = 0; tap < taps; tap += LANES) {
        Vector sum = splat(0);
        for (Size power = weighting->powers - 1; power >= 0; power--) {
            const double *row = weighting->polynomials + power * taps;
            sum = multiply_add(sum, splat(fraction), load_some(row + tap, taps - tap));
        }
        store(weights + tap, sum);
    }
}

/* Return the weighted sum of `count` lanes of each row. */
INLINE Vector sum_rows(const double *corner, const int64_t *offsets,
                       const double *weights, Size rows, Size count) {
    Vector sums[4] = {splat(0), splat(0), splat(0), splat(0)};
    Size row = 0;
    for (; row + 4 <= rows; row += 4) {
        UNROLL
        for (int k = 0; k < 4; k++) {
            sums[k] =
                multiply_add(splat(weights[row + k]),
                             load_some(corner + offsets[row + k], count), sums[k]);
        }
    }
    for (; row < rows; row++)
        sums[0] = multiply_add(splat(weights[row]),
                               load_some(corner + offsets[row], count), sums[0]);
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

static void patch_sums(const Argument *arguments, const Weighting *weighting,
                       Scratch *scratch) {
    const Argument *box = arguments + 1;
    const int64_t *cells = arguments[2].data;
    const double *fractions = arguments[3].data;
    double *out = arguments[0].data;
    int last = box->ndim - 2;
    Size members = box->shape[0], points = arguments[0].shape[1];

    /* The strides of this patch count cells, and not bytes. */
    Argument patch = {0};
    Size box_cells = 1;
    for (int axis = last; axis >= 0; axis--) {
        patch.shape[axis] = weighting->taps[axis];
        patch.strides[axis] = box_cells;
        box_cells *= box->shape[axis + 1];
    }
    Size rows = count_rows(&patch, last), taps = weighting->taps[last];
    const int64_t *offsets = row_offsets(&patch, last, scratch);
    double *row_weights = reserve(scratch, rows + LANES);
    double *spare = reserve(scratch, rows + LANES);
    if (scratch->failed)
        return;

    /* Members share the weights, as long as their boxes fit in the cache together. */
    Size batch = greater(CACHED_CELLS / box_cells, rows > 64 ? 1 : 2);
    for (Size first = 0; first < members; first += batch)
        for (Size point = 0; point < points; point++) {
            double weights[MOST_TAPS];
            Size corner = 0, done = 1;
            row_weights[0] = 1;
            for (int axis = 0; axis <= last; axis++) {
                corner += (Size)cells[axis * points + point] * patch.strides[axis];
                weigh(weighting, axis, fractions[axis * points + point], weights);
                if (axis == last)
                    break;
                Size count = weighting->taps[axis];
                double *before = row_weights;
                row_weights = spare;
                spare = before;
                for (Size row = 0; row < done; row++)
                    for (Size tap = 0; tap < count; tap += LANES)
                        store(row_weights + row * count + tap,
                              before[row] * load(weights + tap));
                done *= count;
            }
            for (Size member = first; member < lesser(first + batch, members);
                 member++) {
                const double *from =
                    (const double *)box->data + member * box_cells + corner;
                Vector total = splat(0);
                Size tap = 0;
                for (; tap + LANES <= taps; tap += LANES)
                    total = multiply_add(
                        sum_rows(from + tap, offsets, row_weights, rows, LANES),
                        load(weights + tap), total);
                if (tap < taps)
                    total = multiply_add(
                        sum_rows(from + tap, offsets, row_weights, rows, taps - tap),
                        load(weights + tap), total);
                out[member * points + point] = sum_of_lanes(total);
            }
        }
}

static Size bump_sums(const Argument *arguments, Scratch *scratch) {
    Weighting weighting = {.bumps = arguments[4].data};
    for (Size axis = 0; axis < arguments[4].shape[0]; axis++)
        weighting.taps[axis] = (Size)weighting.bumps[3 * axis + 1];
    patch_sums(arguments, &weighting, scratch);
    return 0;
}

static Size spline_sums(const Argument *arguments, Scratch *scratch) {
    Weighting weighting = {.powers = arguments[4].shape[0],
                           .polynomials = arguments[4].data};
    for (int axis = 0; axis < MOST_AXES; axis++)
        weighting.taps[axis] = arguments[4].shape[1];
    patch_sums(arguments, &weighting, scratch);
    return 0;
}
