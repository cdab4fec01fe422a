/* Reading a lattice, an even auxiliary grid, at scattered points. The value at a point
   is a weighted sum over a patch of lattice points, or cells, with `taps` of them along
   each axis. The weights are Gaussian (bumps) or a spline's. The box holds the
   lattice's values for each member, or realization. patches.py describes the arguments.

   Here a patch is handled as a list of rows along the last axis. */

enum { CACHED_CELLS = 1 << 16 };

/* How to weigh the taps along each axis. `bumps` holds (sharpness, taps, amplitude) for
   each axis. `polynomials` (power, tap) is a spline's, and NULL for bumps. */
typedef struct {
    Size taps[MOST_AXES], powers;
    const double *bumps, *polynomials;
} Weighting;

/* Write the weights of the taps along one axis, for a point at `fraction` of a cell. */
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

/* Return the weighted sum of a patch's rows, over the first `count` entries of each. */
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

/* Sum each point's own patch. The arguments begin with out, box, cells, fractions. */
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

/* The points that share a patch, as in patches.py, and the room for their weights along
   one axis. */
enum { TOGETHER = 4, WIDEST = MOST_TAPS + 16 };

/* Add to `totals` the sums of TOGETHER points over `columns` entries of the last axis
   of their shared patch. A plane is a slice of the patch in its last two axes. */
INLINE void sum_planes(Vector totals[TOGETHER], const double *corner,
                       const Argument *patch, const int64_t *offsets,
                       const double *plane_weights, const double *row_weights,
                       const double *weights, Size columns) {
    int rows = patch->ndim - 2;
    Size planes = count_rows(patch, rows);
    for (Size plane = 0; plane < planes; plane++) {
        Vector sums[TOGETHER][2];
        multiply(sums, TOGETHER, row_weights, WIDEST, corner + offsets[plane],
                 patch->strides[rows], patch->shape[rows], columns);
        UNROLL
        for (int k = 0; k < TOGETHER; k++) {
            Vector sum = sums[k][0] * load(weights + k * WIDEST);
            if (columns > LANES)
                sum = multiply_add(sums[k][1], load(weights + k * WIDEST + LANES), sum);
            totals[k] =
                multiply_add(sum, splat(plane_weights[k * planes + plane]), totals[k]);
        }
    }
}

/* The sums of bump_sums, for points in groups of TOGETHER. A group shares one wider
   patch, which is then loaded only once. Arguments: out, box, cells, fractions, bumps,
   and the corners and widths of the groups' patches. */
static Size grouped_bump_sums(const Argument *arguments, Scratch *scratch) {
    const Argument *box = arguments + 1;
    const int64_t *cells = arguments[2].data, *corners = arguments[5].data,
                  *widths = arguments[6].data;
    const double *fractions = arguments[3].data, *bumps = arguments[4].data;
    double *out = arguments[0].data;
    Size points = arguments[0].shape[1], groups = points / TOGETHER;
    int last = box->ndim - 2;
    Argument patch = {.ndim = last + 1};
    Size box_cells = 1;
    for (int axis = last; axis >= 0; axis--) {
        patch.shape[axis] = (Size)widths[axis];
        patch.strides[axis] = box_cells;
        box_cells *= box->shape[axis + 1];
    }
    Size planes = count_rows(&patch, last - 1), columns = patch.shape[last];
    const int64_t *offsets = row_offsets(&patch, last - 1, scratch);
    double *plane_weights = reserve(scratch, TOGETHER * planes);
    double *weights = reserve(scratch, patch.ndim * TOGETHER * WIDEST);
    if (scratch->failed)
        return 0;

    for (Size group = 0; group < groups; group++) {
        Size corner = 0;
        for (int axis = 0; axis <= last; axis++) {
            const double *bump = bumps + 3 * axis;
            int64_t first = corners[axis * groups + group];
            corner += (Size)first * patch.strides[axis];
            for (Size k = 0; k < TOGETHER; k++) {
                Size at = axis * points + group * TOGETHER + k;
                for (Size cell = 0; cell < patch.shape[axis]; cell += LANES)
                    store(weights + (axis * TOGETHER + k) * WIDEST + cell,
                          bump_at(counting((double)(first + cell - cells[at])),
                                  splat(fractions[at]), (Size)bump[1], bump[0],
                                  bump[2]));
            }
        }
        for (Size k = 0; k < TOGETHER; k++) {
            double *products = plane_weights + k * planes;
            products[0] = 1;
            for (Size axis = last - 2, done = 1; axis >= 0; done *= patch.shape[axis--])
                for (Size cell = patch.shape[axis] - 1; cell >= 0; cell--)
                    for (Size plane = 0; plane < done; plane++)
                        products[cell * done + plane] =
                            products[plane] *
                            weights[(axis * TOGETHER + k) * WIDEST + cell];
        }
        const double *rows = weights + (last - 1) * TOGETHER * WIDEST,
                     *along = rows + TOGETHER * WIDEST;
        for (Size member = 0; member < box->shape[0]; member++) {
            const double *from =
                (const double *)box->data + member * box_cells + corner;
            Vector totals[TOGETHER] = {splat(0), splat(0), splat(0), splat(0)};
            /* The calls look alike, but each is inlined and compiled for its own range
               of widths. */
            Size at = 0;
            for (; at + PANEL <= columns; at += PANEL)
                sum_planes(totals, from + at, &patch, offsets, plane_weights, rows,
                           along + at, PANEL);
            if (columns - at > LANES)
                sum_planes(totals, from + at, &patch, offsets, plane_weights, rows,
                           along + at, columns - at);
            else if (columns > at)
                sum_planes(totals, from + at, &patch, offsets, plane_weights, rows,
                           along + at, columns - at);
            for (Size k = 0; k < TOGETHER; k++)
                out[member * points + group * TOGETHER + k] = sum_of_lanes(totals[k]);
        }
    }
    return 0;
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
