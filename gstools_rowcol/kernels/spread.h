/* A Gaussian convolution along one axis, from the cells of a sheared lattice onto the
   nodes of a grid. Each node reads `taps` cells, and each row has its own shift.
   spread.py has the formula, in which a shift becomes a scaling of the cells (`tilt`)
   and a scaling of the nodes (`levels`) round a matrix that all rows share.

   spread_along serves the last axis, and spread_across any other. Both end in a small
   matrix product for a block of consecutive nodes, whose sums stay in registers. */

enum {
    /* The lines in one product of spread_along. */
    ROWS = LANES == 8 ? 8 : 4,
    /* The nodes in one product of spread_across. More would add zeros to its matrix. */
    NODES = 4,
    /* The most cells over which the nodes of one block may lie. */
    BLOCK_SPAN = 24,
    /* The most cells of a stretch, a run of blocks that share one scaling. The exponent
       of the scaling grows with the span. */
    STRETCH_SPAN = 96,
    /* The most blocks in a stretch, since rounding adds up from block to block. */
    STRETCH_BLOCKS = 32,
    /* The stretches that are planned at once. Their matrices must stay in the cache. */
    STRETCHES = 4,
};

/* The arguments of either loop. A line is one row of one realization. The shifts are
   the rows' positions, and `cells` and `fractions` are the nodes'. */
typedef struct {
    const Argument *out, *values;
    const int64_t *out_offsets, *value_offsets, *shifts, *cells;
    const double *shift_fractions, *fractions;
    Size lines, rows, nodes, taps;
    double sharpness, amplitude, slack;
    bool add;
} Pass;

static Pass pass_of(const Argument *arguments, Scratch *scratch) {
    int axes = arguments[0].ndim - 2;
    const int64_t *out_offsets = row_offsets(arguments, axes, scratch);
    return (Pass){
        .out = arguments,
        .values = arguments + 1,
        .out_offsets = out_offsets,
        .value_offsets = row_offsets(arguments + 1, axes, scratch),
        .shifts = arguments[2].data,
        .shift_fractions = arguments[3].data,
        .cells = arguments[4].data,
        .fractions = arguments[5].data,
        .lines = count_rows(arguments, axes),
        .rows = arguments[2].size,
        .nodes = arguments[4].size,
        .sharpness = arguments[6].number,
        .taps = (Size)arguments[7].number,
        .amplitude = arguments[8].number,
        .slack = arguments[9].number,
        .add = arguments[10].number != 0,
    };
}

/* Consecutive nodes, and the lowest and highest of their cells. */
typedef struct {
    Size start, count;
    int64_t low, high;
} Block;

/* Return the block of up to `most` nodes from `start` on that fits in BLOCK_SPAN. */
INLINE Block block_from(const Pass *pass, Size start, Size most) {
    Block block = {start, 1, pass->cells[start], pass->cells[start]};
    for (; block.count < most && start + block.count < pass->nodes; block.count++) {
        int64_t cell = pass->cells[start + block.count];
        if (cell - block.low > BLOCK_SPAN || block.high - cell > BLOCK_SPAN)
            break;
        block.low = cell < block.low ? cell : block.low;
        block.high = cell > block.high ? cell : block.high;
    }
    return block;
}

INLINE Size width_of(const Pass *pass, Block block) {
    return (Size)(block.high - block.low) + pass->taps;
}

/* Write or add `count` sums to a row of floats or doubles, from entry `at` on. */
INLINE void deliver(void *row, Size itemsize, bool add, Size at, const Vector sums[2],
                    Size count) {
    UNROLL
    for (int half = 0; half < 2; half++) {
        Size from = at + half * LANES, left = count - half * LANES;
        if (left > 0) {
            Vector value = sums[half];
            if (add)
                value += read_some(row, itemsize, from, left);
            write_some(row, itemsize, from, value, left);
        }
    }
}

/* spread_across: for any axis but the last. The lanes of a vector run over the later
   axes. */

enum { BLOCK_WIDTH = BLOCK_SPAN + MOST_TAPS + LANES };

/* Compute and write a block's nodes, for `columns` entries of the later axes. */
INLINE void deliver_nodes(const Pass *pass, Block block, char *out,
                          const double *weights, const double *values, Size at,
                          Size columns) {
    int axis = pass->out->ndim - 2;
    Size stride = pass->values->strides[axis] / (Size)sizeof(double);
    Size out_stride = pass->out->strides[axis], itemsize = pass->out->itemsize;
    bool add = pass->add;
    Vector sums[NODES][2];
    multiply(sums, NODES, weights, BLOCK_WIDTH, values + at, stride,
             width_of(pass, block), columns);
    UNROLL
    for (int node = 0; node < NODES; node++) {
        if (node < block.count)
            deliver(out + (block.start + node) * out_stride, itemsize, add, at,
                    sums[node], columns);
    }
}

static Size spread_across(const Argument *arguments, Scratch *scratch) {
    const Pass pass = pass_of(arguments, scratch);
    int axis = pass.out->ndim - 2;
    Size later = pass.out->shape[axis + 1], padded = whole_vectors(pass.taps);
    double *bumps = reserve(scratch, pass.nodes * padded);
    double *levels = reserve(scratch, whole_vectors(pass.nodes));
    if (scratch->failed)
        return 0;
    double c = pass.sharpness, tilt[MOST_TAPS], weights[NODES * BLOCK_WIDTH] = {0};
    for (Size node = 0; node < pass.nodes; node++)
        bump_weights(bumps + node * padded, pass.fractions[node], pass.taps, c,
                     pass.amplitude);

    for (Size line = 0; line < pass.lines; line++) {
        double f = pass.shift_fractions[line % pass.rows];
        int64_t shift = pass.shifts[line % pass.rows];
        if (line == 0 || f != pass.shift_fractions[(line - 1) % pass.rows]) {
            for (Size tap = 0; tap < padded; tap += LANES) {
                Vector offset = counting((double)tap - (double)(pass.taps - 1) / 2);
                store(tilt + tap, exponential(2 * c * f * offset));
            }
            for (Size node = 0; node < pass.nodes; node += LANES) {
                Vector own = load_some(pass.fractions + node, pass.nodes - node);
                store(levels + node, exponential(-c * f * (2 * own + f)));
            }
        }
        char *out = (char *)pass.out->data + pass.out_offsets[line];
        const char *values = (const char *)pass.values->data + pass.value_offsets[line];
        for (Size start = 0; start < pass.nodes;) {
            Block block = block_from(&pass, start, NODES);
            for (Size k = 0; k < block.count; k++, start++) {
                double *row = weights + k * BLOCK_WIDTH;
                for (Size cell = 0; cell < block.high - block.low; cell += LANES) {
                    store(row + cell, splat(0));
                    store(row + pass.taps + cell, splat(0));
                }
                row += pass.cells[start] - block.low;
                for (Size tap = 0; tap < padded; tap += LANES)
                    store(row + tap, load(bumps + start * padded + tap) *
                                         load(tilt + tap) * levels[start]);
            }
            const double *window =
                (const double *)(values +
                                 (shift + block.low) * pass.values->strides[axis]);
            /* The calls look alike, but each is inlined and compiled for its own range
               of widths. */
            Size at = 0;
            for (; at + PANEL <= later; at += PANEL)
                deliver_nodes(&pass, block, out, weights, window, at, PANEL);
            if (later - at > LANES)
                deliver_nodes(&pass, block, out, weights, window, at, later - at);
            else if (later > at)
                deliver_nodes(&pass, block, out, weights, window, at, later - at);
        }
    }
    return 0;
}

/* spread_along: for the last axis. The lanes of a vector run over nodes, and several
   lines share a matrix. */

enum { STRETCH_WIDTH = (STRETCH_SPAN + MOST_TAPS + 2 * LANES - 1) / LANES * LANES };

/* A stretch: consecutive blocks whose cells are scaled together, once for each line.
   The positions of its nodes count from its middle. */
typedef struct {
    Block blocks[STRETCH_BLOCKS], whole;
    Size count;
    double positions[STRETCH_BLOCKS * PANEL];
    /* For evenly spaced nodes, the distance from one block to the next. Otherwise
       NAN. */
    double advance;
} Stretch;

/* Fill `stretch` with the blocks from node `start` on, and write their matrices
   (cell, PANEL) one after the other. */
static void plan_stretch(Stretch *stretch, double *matrices, const Pass *pass,
                         Size start) {
    Block whole = {start, 0, pass->cells[start], pass->cells[start]};
    for (stretch->count = 0; stretch->count < STRETCH_BLOCKS && start < pass->nodes;) {
        Block block = block_from(pass, start, PANEL);
        if (block.high - whole.low > STRETCH_SPAN ||
            whole.high - block.low > STRETCH_SPAN)
            break;
        whole.low = block.low < whole.low ? block.low : whole.low;
        whole.high = block.high > whole.high ? block.high : whole.high;
        whole.count += block.count;
        start += block.count;
        stretch->blocks[stretch->count++] = block;
    }
    stretch->whole = whole;

    double *positions = stretch->positions,
           middle = (double)(whole.high - whole.low) / 2;
    for (Size b = 0; b < stretch->count; b++) {
        Block block = stretch->blocks[b];
        double cells[PANEL], fractions[PANEL];
        for (Size k = 0; k < PANEL; k++) {
            Size node = block.start + lesser(k, block.count - 1);
            cells[k] = (double)(pass->cells[node] - block.low);
            fractions[k] = pass->fractions[node];
            positions[b * PANEL + k] =
                ((double)(pass->cells[node] - whole.low) - middle) + fractions[k];
        }
        for (Size cell = 0; cell < width_of(pass, block); cell++, matrices += PANEL)
            for (Size k = 0; k < PANEL; k += LANES)
                store(matrices + k,
                      bump_at((double)cell - load(cells + k), load(fractions + k),
                              pass->taps, pass->sharpness, pass->amplitude));
    }

    Size last = stretch->count - 1;
    double advance = last ? (positions[last * PANEL] - positions[0]) / (double)last : 0;
    for (Size b = 1; b <= last; b++)
        for (Size k = 0; k < stretch->blocks[b].count; k++)
            if (fabs(positions[b * PANEL + k] - positions[k] - (double)b * advance) >
                pass->slack)
                advance = NAN;
    stretch->advance = advance;
}

/* Compute a stretch's nodes on the ROWS lines from `first` on, or on as many as
   remain. */
INLINE void spread_lines(const Pass *pass, const Stretch *stretch,
                         const double *matrices, Size first, Size itemsize, bool add) {
    Size lines = lesser(ROWS, pass->lines - first),
         width = width_of(pass, stretch->whole);
    double scaled[ROWS * STRETCH_WIDTH], rates[ROWS], growth[ROWS], leaps[ROWS];
    char *outs[ROWS];
    Size lines_at[ROWS], rows_at[ROWS];
    for (Size k = 0, row = first % pass->rows; k < ROWS; k++) {
        lines_at[k] = first + lesser(k, lines - 1);
        rows_at[k] = row;
        rates[k] = -2 * pass->sharpness * pass->shift_fractions[row];
        if (k + 1 < lines)
            row = row + 1 < pass->rows ? row + 1 : 0;
    }
    /* For evenly spaced nodes, each block's scaling is a fixed multiple of the last. */
    bool even = !isnan(stretch->advance);
    for (Size k = 0; k < ROWS; k += LANES) {
        store(leaps + k, exponential(load(rates + k) * -LANES));
        store(growth + k, exponential(load(rates + k) * (even ? stretch->advance : 0)));
    }
    for (Size k = 0; k < ROWS; k++) {
        const char *line =
            (const char *)pass->values->data + pass->value_offsets[lines_at[k]];
        const double *values =
            (const double *)line + (pass->shifts[rows_at[k]] + stretch->whole.low);
        double f = pass->shift_fractions[rows_at[k]];
        Vector tilt =
            exponential(rates[k] * (((double)(width - 1) + f) / 2 - counting(0)));
        for (Size cell = 0; cell < width; cell += LANES, tilt *= leaps[k])
            store(scaled + k * STRETCH_WIDTH + cell,
                  load_some(values + cell, width - cell) * tilt);
        outs[k] = (char *)pass->out->data + pass->out_offsets[lines_at[k]];
    }

    Vector levels[ROWS][2];
    for (Size b = 0; b == 0 || b < stretch->count; b++) {
        Block block = stretch->blocks[b];
        if (b == 0 || !even)
            for (Size k = 0; k < ROWS; k++)
                for (Size half = 0; half < 2; half++)
                    levels[k][half] = exponential(
                        rates[k] * load(stretch->positions + b * PANEL + half * LANES));
        /* Prefetch the output, which then arrives while the product is computed. */
        UNROLL
        for (int k = 0; k < ROWS; k++) {
            PREFETCH(outs[k] + (block.start + block.count / 2) * itemsize);
            PREFETCH(outs[k] + (block.start + block.count) * itemsize);
        }
        if (first + ROWS + b < pass->lines && b < ROWS) {
            Size line = first + ROWS + b;
            const double *next = (const double *)((const char *)pass->values->data +
                                                  pass->value_offsets[line]) +
                                 (pass->shifts[line % pass->rows] + stretch->whole.low);
            for (Size cell = 0; cell < width; cell += CACHE_LINE / 8)
                PREFETCH(next + cell);
        }
        Vector sums[ROWS][2];
        multiply(sums, ROWS, scaled + (block.low - stretch->whole.low), STRETCH_WIDTH,
                 matrices, PANEL, width_of(pass, block), PANEL);
        matrices += width_of(pass, block) * PANEL;
        UNROLL
        for (int k = 0; k < ROWS; k++) {
            Vector values[2] = {sums[k][0] * levels[k][0], sums[k][1] * levels[k][1]};
            levels[k][0] *= growth[k];
            levels[k][1] *= growth[k];
            if (k < lines && block.count == PANEL)
                deliver(outs[k], itemsize, add, block.start, values, PANEL);
            else if (k < lines)
                deliver(outs[k], itemsize, add, block.start, values, block.count);
        }
    }
}

static Size spread_along(const Argument *arguments, Scratch *scratch) {
    const Pass pass = pass_of(arguments, scratch);
    Size matrix_size = STRETCH_BLOCKS * (BLOCK_SPAN + pass.taps) * PANEL;
    double *matrices = reserve(scratch, STRETCHES * matrix_size);
    Stretch *stretches = reserve(scratch, STRETCHES * (Size)sizeof(Stretch) / 8 + 1);
    if (scratch->failed)
        return 0;
    for (Size start = 0; start < pass.nodes;) {
        Size count = 0;
        for (; count < STRETCHES && start < pass.nodes; count++) {
            plan_stretch(stretches + count, matrices + count * matrix_size, &pass,
                         start);
            start += stretches[count].whole.count;
        }
        /* Line by line, so that new memory is filled while it is still in the cache. */
        for (Size first = 0; first < pass.lines; first += ROWS)
            for (Size k = 0; k < count; k++) {
                const double *own = matrices + k * matrix_size;
                if (pass.out->itemsize == sizeof(double) && !pass.add)
                    spread_lines(&pass, stretches + k, own, first, sizeof(double),
                                 false);
                else
                    spread_lines(&pass, stretches + k, own, first, pass.out->itemsize,
                                 pass.add);
            }
    }
    return 0;
}
