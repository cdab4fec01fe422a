/* The loops for models whose anisotropy changes with place. In ellipse_sums, each point
   sums the normals on a lattice, an even auxiliary grid, under a Gaussian kernel (a
   bump) with the point's own ellipse. ellipses.py has the formulas.

   The lattice always has three axes here, whose indices are the plane, the row and the
   tap. A member is a realization. */

/* A bump is summed in strips of LANES cells along the last axis. Down a strip, each
   weight is the one before times a ratio, and each ratio the one before times a
   constant. Both start afresh after STRIP_ROWS, since their rounding adds up. */
enum { STRIP_ROWS = 32, MEMBERS = 8, FEW_MEMBERS = 4 };

/* A box of normals has this many extra entries at the end of its last axis, which a
   vector load may run into. */
enum { SPARE = 8 };

/* The normals of a lattice: a box of them, or else the keys that make them. */
typedef struct {
    const double *box;
    const uint64_t *keys;
    Ziggurat ziggurat;
    Size volume, strides[3];
    double low[3], high[3];
    int dim;
    uint64_t *words;
    double *normals;
} Lattice;

/* One point's bump. Within a plane, a tap at the offset s from the bump's middle has
   its largest weight `slope * s` rows from the middle. Weights fall off over `height`
   rows, and their peaks over `width` taps. */
typedef struct {
    double centre[3], root[3][3], amplitude, radius, least_weight;
    double width, height, slope, ratio_step;
} Ellipse;

/* Set `ends` to the first and the last whole cell between `first` and `last`. They are
   clipped to the lattice, so that rounding cannot lead outside a box. */
INLINE void cells_within(int64_t ends[2], double first, double last,
                         const Lattice *lattice, int axis) {
    double low = lattice->low[axis], high = lattice->high[axis];
    first = first > low ? (first < high + 1 ? first : high + 1) : low;
    last = last < high ? (last > low - 1 ? last : low - 1) : high;
    ends[0] = (int64_t)first, ends[1] = (int64_t)last;
    ends[0] += (double)ends[0] < first;
    ends[1] -= (double)ends[1] > last;
}

INLINE double least_of_lanes(Vector value) {
    double lanes[LANES];
    store(lanes, value);
    UNROLL
    for (int half = LANES / 2; half; half /= 2) {
        UNROLL
        for (int lane = 0; lane < half; lane++) {
            double other = lanes[lane + half];
            lanes[lane] = other < lanes[lane] ? other : lanes[lane];
        }
    }
    return lanes[0];
}

/* Return exp(power), with the power clipped to the range from -600 to 600. */
INLINE Vector bounded_exponential(Vector power) {
    return exponential(-at_least(-at_least(power, -600), -600));
}

/* Make the normals of `rows` of a strip, which begins at `cell`. */
static void make_normals(double *out, const Lattice *lattice, Size member,
                         const int64_t cell[3], Size rows) {
    uint64_t key = lattice->keys[member];
    if (lattice->dim == 3)
        key = mixed(key + (uint64_t)cell[0] * GAMMA);
    for (Size row = 0; row < rows; row++) {
        uint64_t counter =
            lattice->dim > 1 ? mixed(key + (uint64_t)(cell[1] + row) * GAMMA) : key;
        counter += (uint64_t)cell[2] * GAMMA;
        for (Size lane = 0; lane < LANES; lane++)
            lattice->words[row * LANES + lane] = counter + (uint64_t)lane * GAMMA;
    }
    run_of_normals(&lattice->ziggurat, lattice->words, out, rows * LANES);
}

/* Add `rows` rows of a strip to `sums`. Each lane's weight peaks at its row in
   `middles`, where it is exp(`powers`). */
INLINE void add_strip(Vector *sums, int members, Size member, const Lattice *lattice,
                      const Ellipse *bump, const int64_t cell[3], Size rows,
                      Vector middles, Vector powers) {
    const double *from = lattice->box;
    Size stride = lattice->strides[1], volume = lattice->volume;
    if (from) {
        from += member * lattice->volume;
        UNROLL
        for (int axis = 0; axis < 3; axis++) {
            from += (cell[axis] - (int64_t)lattice->low[axis]) * lattice->strides[axis];
        }
    } else {
        from = lattice->normals, stride = LANES, volume = STRIP_ROWS * LANES + LANES;
        for (int k = 0; k < members; k++)
            make_normals(lattice->normals + k * volume, lattice, member + k, cell,
                         rows);
    }
    double sharpness = 1 / (bump->height * bump->height);
    Vector lags = (double)cell[1] - middles;
    Vector weights = bounded_exponential(powers - sharpness * lags * lags);
    Vector ratios = bounded_exponential(-sharpness * (2.0 * lags + 1.0));
    for (Size row = 0; row < rows; row++) {
        Vector kept = CHOOSE(weights >= splat(bump->least_weight), weights, splat(0));
        for (int k = 0; k < members; k++) {
            Vector normals = load(from + row * stride + k * volume);
            sums[k] = multiply_add(kept, normals, sums[k]);
        }
        weights = weights * ratios;
        ratios = ratios * bump->ratio_step;
    }
}

/* Add to `sums` the part of a bump that lies in one plane, strip by strip. */
INLINE void add_plane(Vector *sums, int members, Size member, const Lattice *lattice,
                      const Ellipse *bump, int64_t plane) {
    double depth = ((double)plane - bump->centre[0]) / bump->root[0][0];
    double across = bump->centre[1] + bump->root[1][0] * depth;
    double along = bump->centre[2] + bump->root[2][0] * depth;
    double left = bump->radius * bump->radius - depth * depth;
    double reach = left > 0 ? sqrt(left) * bump->width : 0,
           narrowness = 1 / bump->width;
    int64_t taps[2], rows[2];
    cells_within(taps, along - reach, along + reach, lattice, 2);
    /* Align the strips. A load within one cache line costs half as much, which is worth
       the extra strips. */
    if (lattice->box && members >= FEW_MEMBERS)
        taps[0] -= (taps[0] - (int64_t)lattice->low[2]) % LANES;
    for (int64_t tap = taps[0]; tap <= taps[1]; tap += LANES) {
        Vector offsets = counting((double)tap) - along, lags = offsets * narrowness;
        Vector middles = across + bump->slope * offsets, room = left - lags * lags;
        Vector halves = bump->height * square_root(at_least(room, 0));
        halves = CHOOSE(room >= splat(0), halves, splat(-0x1p60));
        cells_within(rows, least_of_lanes(middles - halves),
                     -least_of_lanes(-middles - halves), lattice, 1);
        for (int64_t row = rows[0]; row <= rows[1]; row += STRIP_ROWS) {
            const int64_t cell[] = {plane, row, tap};
            Size count = lesser(STRIP_ROWS, (Size)(rows[1] - row + 1));
            add_strip(sums, members, member, lattice, bump, cell, count, middles,
                      -depth * depth - lags * lags);
        }
    }
}

/* Return the bump of one point. In fewer than three dimensions, the missing axes come
   first, and have the single cell 0. */
INLINE Ellipse ellipse_at(const Argument *arguments, Size point, int dim) {
    const double *centre = (const double *)arguments[1].data + point * dim;
    const double *root = (const double *)arguments[2].data + point * dim * dim;
    Ellipse bump = {.root = {{1}, {0, 1}}, .radius = arguments[4].number};
    double volume = 1;
    for (int i = 0, first = 3 - dim; i < dim; i++) {
        bump.centre[first + i] = centre[i];
        for (int j = 0; j <= i; j++)
            bump.root[first + i][first + j] = arguments[3].number * root[i * dim + j];
        volume *= bump.root[first + i][first + i];
    }
    const double own = bump.root[1][1], shear = bump.root[2][1], last = bump.root[2][2];
    bump.amplitude = arguments[5].number / sqrt(volume);
    bump.width = sqrt(shear * shear + last * last);
    bump.height = own * last / bump.width;
    bump.slope = own * shear / (bump.width * bump.width);
    bump.ratio_step = exp(-2 / (bump.height * bump.height));
    return bump;
}

/* Add the bumps of all the points, for as many members as the cache holds. */
INLINE void add_bumps(const Argument *arguments, const Lattice *lattice, Size member,
                      int members) {
    const Size count = arguments[0].shape[1];
    const double least_weight = exp(-arguments[4].number * arguments[4].number);
    double *out = (double *)arguments[0].data + member * count;
    for (Size point = 0; point < count; point++) {
        Ellipse bump = ellipse_at(arguments, point, lattice->dim);
        bump.least_weight = least_weight;
        Vector sums[MEMBERS];
        for (int k = 0; k < members; k++) {
            sums[k] = splat(0);
        }
        int64_t planes[2];
        double reach = bump.radius * bump.root[0][0];
        cells_within(planes, bump.centre[0] - reach, bump.centre[0] + reach, lattice,
                     0);
        for (int64_t plane = planes[0]; plane <= planes[1]; plane++)
            add_plane(sums, members, member, lattice, &bump, plane);
        for (int k = 0; k < members; k++) {
            out[k * count + point] += bump.amplitude * sum_of_lanes(sums[k]);
        }
    }
}

/* Arguments: out, centres, roots, stretch, radius, amplitude, box, the box's lowest
   cell, keys, and the ziggurat's three. Either the box or the keys are None. */
static Size ellipse_sums(const Argument *arguments, Scratch *scratch) {
    const Argument *box = arguments + 6;
    const int64_t *low = arguments[7].data;
    Lattice lattice = {.box = box->data,
                       .keys = arguments[8].data,
                       .ziggurat = ziggurat_of(arguments + 9),
                       .volume = 1,
                       .dim = (int)arguments[1].shape[1],
                       .words = reserve(scratch, RUN),
                       .normals = reserve(scratch, MEMBERS * RUN)};
    if (scratch->failed)
        return 0;
    for (int own = lattice.dim - 1, axis = 2; own >= 0; own--, axis--) {
        lattice.low[axis] = -0x1p52, lattice.high[axis] = 0x1p52;
        if (!lattice.box)
            continue;
        Size length = box->shape[1 + own], used = length - (axis == 2 ? SPARE : 0);
        lattice.low[axis] = (double)low[own];
        lattice.high[axis] = (double)(low[own] + used - 1);
        lattice.strides[axis] = lattice.volume;
        lattice.volume *= length;
    }
    Size member = 0, members = arguments[0].shape[0];
    for (; member + MEMBERS <= members; member += MEMBERS)
        add_bumps(arguments, &lattice, member, MEMBERS);
    for (; member + FEW_MEMBERS <= members; member += FEW_MEMBERS)
        add_bumps(arguments, &lattice, member, FEW_MEMBERS);
    for (; member + 2 <= members; member += 2)
        add_bumps(arguments, &lattice, member, 2);
    for (; member < members; member++)
        add_bumps(arguments, &lattice, member, 1);
    return 0;
}

/* A point is x, y, z, and then xx, yx, yy, zx, zy, zz of its ellipse's matrix. */
enum { FEATURES = 9 };

/* Write sqrt(h' inv(M) h) and 1 / sqrt(det M) for each pair of points, with h their lag
   and M the mean of their matrices. Arguments: those two results, first, second. */
static Size ellipse_pairs(const Argument *arguments, Scratch *scratch) {
    (void)scratch;
    double *distances = arguments[0].data, *factors = arguments[1].data;
    const double *rows = arguments[2].data, *columns = arguments[3].data;
    const Size count = arguments[0].shape[1];
    for (Size row = 0; row < arguments[0].shape[0]; row++) {
        const double *own = rows + row * FEATURES;
        for (Size at = 0; at < count; at += LANES) {
            Vector v[FEATURES];
            UNROLL
            for (int k = 0; k < FEATURES; k++) {
                Vector other = load_some(columns + k * count + at, count - at);
                v[k] = k < 3 ? other - own[k] : (other + own[k]) * 0.5;
            }
            /* Eliminate x and then y from the mean matrix, and from the lag. */
            Vector first = 1.0 / v[3], yx = v[4] * first, zx = v[6] * first;
            Vector yy = v[5] - yx * v[4], zy = v[7] - zx * v[4], second = 1.0 / yy;
            Vector zz = v[8] - zx * v[6] - zy * zy * second;
            Vector y = v[1] - yx * v[0], z = v[2] - zx * v[0] - zy * second * y;
            Vector third = 1.0 / zz;
            Vector square = v[0] * v[0] * first + y * y * second + z * z * third;
            store_some(distances + row * count + at, square_root(square), count - at);
            store_some(factors + row * count + at, square_root(first * second * third),
                       count - at);
        }
    }
    return 0;
}
