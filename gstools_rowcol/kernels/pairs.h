/* See pairs.py. */

enum { LEAF = 16, DEEPEST = 64 };

/* A binary tree of boxes over runs of points. Node 1 is the root, node k has the
   children 2k and 2k + 1, and the last `leaves` nodes hold LEAF points each. */
typedef struct {
    const double *places;
    double *lows, *highs;
    Size dim, points, leaves;
} Boxes;

static void fill_boxes(const Boxes *boxes) {
    Size dim = boxes->dim;
    for (Size node = 2 * boxes->leaves - 1; node > 0; node--)
        for (Size axis = 0; axis < dim; axis++) {
            double low = INFINITY, high = -INFINITY;
            if (node >= boxes->leaves) {
                const double *x = boxes->places + axis * boxes->points;
                Size start = (node - boxes->leaves) * LEAF;
                for (Size k = start; k < lesser(start + LEAF, boxes->points); k++) {
                    low = x[k] < low ? x[k] : low;
                    high = x[k] > high ? x[k] : high;
                }
            } else {
                for (Size k = 2 * node * dim + axis; k < (2 * node + 2) * dim;
                     k += dim) {
                    low = boxes->lows[k] < low ? boxes->lows[k] : low;
                    high = boxes->highs[k] > high ? boxes->highs[k] : high;
                }
            }
            boxes->lows[node * dim + axis] = low;
            boxes->highs[node * dim + axis] = high;
        }
}

/* Return the square of the distance between the boxes of two nodes. */
INLINE double gap_between(const Boxes *boxes, Size a, Size b) {
    double square = 0;
    for (Size axis = 0, dim = boxes->dim; axis < dim; axis++) {
        double above = boxes->lows[a * dim + axis] - boxes->highs[b * dim + axis];
        double below = boxes->lows[b * dim + axis] - boxes->highs[a * dim + axis];
        double gap = above > below ? above : below;
        square += gap > 0 ? gap * gap : 0;
    }
    return square;
}

/* Return a bit for each of the `count` points from `start` on that is close to one. */
INLINE unsigned close_to(const Boxes *boxes, Size point, Size start, Size count,
                         double limit) {
    unsigned close = 0;
    for (Size at = 0; at < count; at += LANES) {
        Vector squares = splat(0);
        for (Size axis = 0; axis < boxes->dim; axis++) {
            const double *x = boxes->places + axis * boxes->points;
            Vector lags = load_some(x + start + at, count - at) - x[point];
            squares += lags * lags;
        }
        close |= lanes_at_most(squares, limit) << at;
    }
    return close & ((1u << count) - 1);
}

/* Find the pairs whose first point lies from `start` to `stop`. Return their number,
   even if there is room for fewer. */
static Size close_pairs(const Argument *arguments, Scratch *scratch) {
    int32_t *found = arguments[0].data;
    const int32_t *names = arguments[2].data;
    Size room = arguments[0].shape[1], count = 0;
    double limit = arguments[3].number * arguments[3].number;
    Size start = (Size)arguments[4].number, stop = (Size)arguments[5].number;
    Boxes boxes = {arguments[1].data,     NULL, NULL, arguments[1].shape[0],
                   arguments[1].shape[1], 1};
    while (boxes.leaves * LEAF < boxes.points)
        boxes.leaves *= 2;
    boxes.lows = reserve(scratch, 2 * boxes.leaves * boxes.dim);
    boxes.highs = reserve(scratch, 2 * boxes.leaves * boxes.dim);
    if (scratch->failed)
        return 0;
    fill_boxes(&boxes);

    for (Size leaf = start / LEAF; leaf * LEAF < stop; leaf++) {
        /* Nodes to visit, and the number of leaves under each. */
        Size nodes[DEEPEST] = {1}, spans[DEEPEST] = {boxes.leaves};
        for (int depth = 1; depth--;) {
            Size node = nodes[depth], span = spans[depth],
                 lowest = node * span - boxes.leaves;
            if (lowest + span <= leaf || lowest * LEAF >= boxes.points ||
                gap_between(&boxes, node, boxes.leaves + leaf) > limit)
                continue;
            if (span > 1) {
                nodes[depth] = 2 * node + 1;
                nodes[depth + 1] = 2 * node;
                spans[depth] = spans[depth + 1] = span / 2;
                depth += 2;
                continue;
            }
            Size others = lowest * LEAF, size = lesser(LEAF, boxes.points - others);
            for (Size point = greater(leaf * LEAF, start);
                 point < lesser((leaf + 1) * LEAF, stop); point++) {
                unsigned close = close_to(&boxes, point, others, size, limit);
                if (lowest == leaf)
                    close &= ~1u << (point - others);
                for (; close; close &= close - 1, count++)
                    if (count < room) {
                        found[count] = names[point];
                        found[room + count] = names[others + lowest_bit(close)];
                    }
            }
        }
    }
    return count;
}

static Size clenshaw_step(const Argument *arguments, Scratch *scratch) {
    (void)scratch;
    double *out = arguments[0].data, coefficient = arguments[3].number;
    const double *latest = arguments[1].data, *white = arguments[2].data;
    const double *diagonal = arguments[4].data, *values = arguments[6].data;
    Size points = arguments[0].shape[0], columns = arguments[0].shape[1],
         pairs = arguments[6].size;
    const int32_t *firsts = arguments[5].data, *seconds = firsts + pairs;
    if (columns == 1) {
        for (Size k = 0; k < points; k++)
            out[k] = diagonal[k] * latest[k] - out[k] + coefficient * white[k];
        for (Size pair = 0; pair < pairs; pair++) {
            out[firsts[pair]] += values[pair] * latest[seconds[pair]];
            out[seconds[pair]] += values[pair] * latest[firsts[pair]];
        }
        return 0;
    }
    for (Size point = 0; point < points; point++)
        for (Size at = 0; at < columns; at += LANES) {
            Size k = point * columns + at, left = columns - at;
            store_some(out + k,
                       diagonal[point] * load_some(latest + k, left) -
                           load_some(out + k, left) +
                           coefficient * load_some(white + k, left),
                       left);
        }
    for (Size pair = 0; pair < pairs; pair++) {
        Vector value = splat(values[pair]);
        Size first = firsts[pair] * columns, second = seconds[pair] * columns;
        for (Size at = 0; at < columns; at += LANES) {
            Size i = first + at, j = second + at, left = columns - at;
            store_some(out + i,
                       multiply_add(value, load_some(latest + j, left),
                                    load_some(out + i, left)),
                       left);
            store_some(out + j,
                       multiply_add(value, load_some(latest + i, left),
                                    load_some(out + j, left)),
                       left);
        }
    }
    return 0;
}
