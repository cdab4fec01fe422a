/* See ellipses.py. */

/* The last axis of a box has so many spare entries, for a vector to run over. */
enum { SPARE = 8, PIECES = RUN / LANES, MEMBERS = 4 };

/* Vectors of weights along the last axis, and where they begin on the lattice. */
typedef struct {
    double *weights;
    int64_t *cells;
    Size count;
} Pieces;

/* The normals of a lattice: a box of them, or else the keys that make them. */
typedef struct {
    const double *box;
    const uint64_t *keys;
    Ziggurat ziggurat;
    Size members, volume, strides[3];
    double low[3], high[3];
    int first_axis;
    int64_t *starts;
    uint64_t *words;
    double *normals;
} Lattice;

INLINE void sums_from_box(double *out, Size stride, const Pieces *pieces,
                          const Lattice *lattice, Size member, int members) {
    const double *box = lattice->box + member * lattice->volume;
    Vector sums[MEMBERS];
    UNROLL
    for (int k = 0; k < members; k++) {
        sums[k] = splat(0);
    }
    for (Size piece = 0; piece < pieces->count; piece++) {
        Vector weights = load(pieces->weights + piece * LANES);
        const double *from = box + lattice->starts[piece];
        UNROLL
        for (int k = 0; k < members; k++) {
            sums[k] = multiply_add(weights, load(from + k * lattice->volume), sums[k]);
        }
    }
    UNROLL
    for (int k = 0; k < members; k++) {
        out[(member + k) * stride] += sum_of_lanes(sums[k]);
    }
}

static double sum_from_key(const Pieces *pieces, const Lattice *lattice, uint64_t key) {
    for (Size piece = 0; piece < pieces->count; piece++) {
        const int64_t *cell = pieces->cells + 3 * piece;
        uint64_t counter = key;
        for (int axis = lattice->first_axis; axis < 2; axis++)
            counter = mixed(counter + (uint64_t)cell[axis] * GAMMA);
        counter += (uint64_t)cell[2] * GAMMA;
        for (Size lane = 0; lane < LANES; lane++)
            lattice->words[piece * LANES + lane] = counter + (uint64_t)lane * GAMMA;
    }
    Size count = pieces->count * LANES;
    run_of_normals(&lattice->ziggurat, lattice->words, lattice->normals, count);
    Vector sum = splat(0);
    for (Size at = 0; at < count; at += LANES)
        sum =
            multiply_add(load(pieces->weights + at), load(lattice->normals + at), sum);
    return sum_of_lanes(sum);
}

/* Add the weighted normals to the entry of each member, and empty the pieces. */
static void add_pieces(double *out, Size stride, Pieces *pieces,
                       const Lattice *lattice) {
    Size member = 0;
    if (lattice->box) {
        for (Size piece = 0; piece < pieces->count; piece++) {
            lattice->starts[piece] = 0;
            for (int axis = 0; axis < 3; axis++) {
                int64_t cell = pieces->cells[3 * piece + axis];
                cell -= (int64_t)lattice->low[axis];
                lattice->starts[piece] += cell * lattice->strides[axis];
            }
        }
        for (; member + MEMBERS <= lattice->members; member += MEMBERS)
            sums_from_box(out, stride, pieces, lattice, member, MEMBERS);
        for (; member < lattice->members; member++)
            sums_from_box(out, stride, pieces, lattice, member, 1);
    }
    for (; member < lattice->members; member++)
        out[member * stride] += sum_from_key(pieces, lattice, lattice->keys[member]);
    pieces->count = 0;
}

/* Find the cells within `half` of `middle`. Rounding cannot take them off a box. */
INLINE void cells_within(int64_t ends[2], double middle, double half,
                         const Lattice *lattice, int axis) {
    double first = middle - half, last = middle + half;
    first = first < lattice->low[axis] ? lattice->low[axis] : first;
    last = last > lattice->high[axis] ? lattice->high[axis] : last;
    ends[0] = (int64_t)first, ends[1] = (int64_t)last;
    ends[0] += (double)ends[0] < first;
    ends[1] -= (double)ends[1] > last;
}

INLINE double root_or_zero(double square) { return square > 0 ? sqrt(square) : 0; }

/* Add the bump at `centre`, with the lower triangular `root`. */
static void add_bump(double *out, Size stride, const double centre[3],
                     double root[3][3], double radius, double amplitude, Pieces *pieces,
                     const Lattice *lattice) {
    const double inverse[] = {1 / root[0][0], 1 / root[1][1], 1 / root[2][2]};
    int64_t planes[2], rows[2], taps[2];
    cells_within(planes, centre[0], radius * root[0][0], lattice, 0);
    for (int64_t plane = planes[0]; plane <= planes[1]; plane++) {
        double a = ((double)plane - centre[0]) * inverse[0];
        double across = centre[1] + root[1][0] * a, left = radius * radius - a * a;
        cells_within(rows, across, root_or_zero(left) * root[1][1], lattice, 1);
        for (int64_t row = rows[0]; row <= rows[1]; row++) {
            double b = ((double)row - across) * inverse[1];
            double along = centre[2] + root[2][0] * a + root[2][1] * b;
            cells_within(taps, along, root_or_zero(left - b * b) * root[2][2], lattice,
                         2);
            for (int64_t tap = taps[0]; tap <= taps[1]; tap += LANES) {
                Vector cells = counting((double)tap), c = (cells - along) * inverse[2];
                Vector power = at_least(-(a * a + b * b) - c * c, -600);
                store(pieces->weights + pieces->count * LANES,
                      CHOOSE(cells <= splat((double)taps[1]),
                             amplitude * exponential(power), splat(0)));
                int64_t *cell = pieces->cells + 3 * pieces->count;
                cell[0] = plane, cell[1] = row, cell[2] = tap;
                if (++pieces->count == PIECES)
                    add_pieces(out, stride, pieces, lattice);
            }
        }
    }
    add_pieces(out, stride, pieces, lattice);
}

static Size ellipse_sums(const Argument *arguments, Scratch *scratch) {
    const Argument *out = arguments, *box = arguments + 6;
    const double *centres = arguments[1].data, *roots = arguments[2].data;
    const double stretch = arguments[3].number, radius = arguments[4].number;
    const int64_t *low = arguments[7].data;
    const int dim = (int)arguments[1].shape[1], first = 3 - dim;
    Pieces pieces = {reserve(scratch, RUN), reserve(scratch, 3 * PIECES), 0};
    Lattice lattice = {.box = box->data,
                       .keys = arguments[8].data,
                       .ziggurat = ziggurat_of(arguments + 9),
                       .members = out->shape[0],
                       .volume = 1,
                       .first_axis = first,
                       .starts = reserve(scratch, PIECES),
                       .words = reserve(scratch, RUN),
                       .normals = reserve(scratch, RUN)};
    if (scratch->failed)
        return 0;
    /* Axes that the lattice lacks come first, and have the one cell 0. */
    for (int axis = 2; axis >= first; axis--) {
        lattice.low[axis] = -0x1p53, lattice.high[axis] = 0x1p53;
        if (!lattice.box)
            continue;
        Size length = box->shape[1 + axis - first];
        lattice.low[axis] = (double)low[axis - first];
        lattice.high[axis] =
            lattice.low[axis] + (double)(length - 1 - (axis == 2 ? SPARE : 0));
        lattice.strides[axis] = lattice.volume;
        lattice.volume *= length;
    }
    for (Size point = 0, count = out->shape[1]; point < count; point++) {
        double centre[3] = {0}, root[3][3] = {{1}, {0, 1}}, volume = 1;
        for (int i = 0; i < dim; i++) {
            centre[first + i] = centres[point * dim + i];
            for (int j = 0; j <= i; j++)
                root[first + i][first + j] =
                    stretch * roots[(point * dim + i) * dim + j];
            volume *= root[first + i][first + i];
        }
        add_bump((double *)out->data + point, count, centre, root, radius,
                 arguments[5].number / sqrt(volume), &pieces, &lattice);
    }
    return 0;
}

enum { FEATURES = 9 };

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
