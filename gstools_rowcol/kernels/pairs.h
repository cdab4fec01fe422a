/* The search for all pairs of points within a distance, and a step of Clenshaw's
   recurrence with a sparse symmetric matrix on such pairs. pairs.py describes the
   arguments. In this file, a node is a node of the search tree. */

/* The points in a leaf of the tree, the room in the search's stack, and how many pairs
   ahead clenshaw_step prefetches. */
enum { LEAF = 16, DEEPEST = 64, LOOK_AHEAD = 24 };

/* A binary tree of bounding boxes over runs of consecutive points. Node 1 is the root,
   node k has the children 2k and 2k + 1, and the last `leaves` nodes hold up to LEAF
   points each. */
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

/* Return a mask of the `count` points from `start` on whose squared distance to the box
   from `low` to `high` is at most `limit`. With low == high the box is a point. */
INLINE unsigned close_to(const Boxes *boxes, Size dim, Size start, Size count,
                         const double *low, const double *high, Size stride,
                         double limit) {
    unsigned close = 0;
    for (Size at = 0; at < count; at += LANES) {
        Vector squares = splat(0);
        for (Size axis = 0; axis < dim; axis++) {
            Vector x = load_some(boxes->places + axis * boxes->points + start + at,
                                 count - at);
            Vector gaps = x - high[axis * stride];
            if (low != high)
                gaps = at_least(gaps, 0) + at_least(low[axis * stride] - x, 0);
            squares += gaps * gaps;
        }
        close |= lanes_at_most(squares, limit) << at;
    }
    return close & ((1u << count) - 1);
}

/* The pairs found so far. `names` holds the caller's index of each point. Pairs beyond
   `room` are counted, but not stored. */
typedef struct {
    int32_t *firsts, *seconds;
    const int32_t *names;
    Size room, count;
} Found;

/* Record the close pairs between the leaves `leaf` and `other`. `other` is a later leaf
   or the same one, and has `size` points. */
INLINE void pair_leaves(Found *found, const Boxes *boxes, Size dim, Size leaf,
                        Size other, Size size, double limit) {
    Size start = leaf * LEAF, box = (boxes->leaves + other) * dim, count = found->count;
    unsigned near = close_to(boxes, dim, start, leaf == other ? size : LEAF,
                             boxes->lows + box, boxes->highs + box, 1, limit);
    for (; near; near &= near - 1) {
        int own = lowest_bit(near);
        const double *point = boxes->places + start + own;
        unsigned close = close_to(boxes, dim, other * LEAF, size, point, point,
                                  boxes->points, limit);
        if (leaf == other)
            close &= ~1u << own;
        for (; close; close &= close - 1, count++)
            if (count < found->room) {
                found->firsts[count] = found->names[start + own];
                found->seconds[count] = found->names[other * LEAF + lowest_bit(close)];
            }
    }
    found->count = count;
}

/* Find the pairs whose first point is in a leaf that begins from point `start` up to
   `stop`. Return their number, even if there is room for fewer. Arguments: pairs,
   places (axis, point), the points' indices, reach, start, stop. */
static Size close_pairs(const Argument *arguments, Scratch *scratch) {
    int32_t *pairs = arguments[0].data;
    Size room = arguments[0].shape[1];
    Found found = {pairs, pairs + room, arguments[2].data, room, 0};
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

    for (Size leaf = (start + LEAF - 1) / LEAF; leaf * LEAF < stop; leaf++) {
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
            /* Constant arguments let the compiler specialize the common cases. */
            Size size = lesser(LEAF, boxes.points - lowest * LEAF);
            if (size == LEAF && boxes.dim == 2)
                pair_leaves(&found, &boxes, 2, leaf, lowest, LEAF, limit);
            else if (size == LEAF && boxes.dim == 3)
                pair_leaves(&found, &boxes, 3, leaf, lowest, LEAF, limit);
            else
                pair_leaves(&found, &boxes, boxes.dim, leaf, lowest, size, limit);
        }
    }
    return found.count;
}

/* Set out = matrix latest - out + coefficient white. Arguments: out, latest, white,
   coefficient, and the matrix's diagonal, pairs and values. */
static Size clenshaw_step(const Argument *arguments, Scratch *scratch) {
    (void)scratch;
    double *out = arguments[0].data, coefficient = arguments[3].number;
    const double *latest = arguments[1].data, *white = arguments[2].data;
    const double *diagonal = arguments[4].data, *values = arguments[6].data;
    Size points = arguments[0].shape[0], columns = arguments[0].shape[1],
         pairs = arguments[6].size;
    const int32_t *firsts = arguments[5].data, *seconds = firsts + pairs;
    Size whole = columns / LANES * LANES;
    if (columns == 1)
        for (Size k = 0; k < points; k++)
            out[k] = diagonal[k] * latest[k] - out[k] + coefficient * white[k];
    else
        for (Size point = 0; point < points; point++)
            for (Size k = point * columns; k < (point + 1) * columns; k++)
                out[k] = diagonal[point] * latest[k] - out[k] + coefficient * white[k];
    for (Size pair = 0; pair < pairs && whole; pair++) {
        Size ahead = seconds[lesser(pair + LOOK_AHEAD, pairs - 1)] * columns;
        PREFETCH(out + ahead);
        PREFETCH(latest + ahead);
        Vector value = splat(values[pair]);
        Size i = firsts[pair] * columns, j = seconds[pair] * columns;
        for (Size end = i + whole; i < end; i += LANES, j += LANES) {
            store(out + i, multiply_add(value, load(latest + j), load(out + i)));
            store(out + j, multiply_add(value, load(latest + i), load(out + j)));
        }
    }
    /* The columns that fill no vector go one by one, since a load would have to wait
       for an earlier store of only some lanes. */
    for (Size column = whole; column < columns; column++)
        for (Size pair = 0; pair < pairs; pair++) {
            Size i = firsts[pair] * columns + column,
                 j = seconds[pair] * columns + column;
            double value = values[pair];
            out[i] += value * latest[j];
            out[j] += value * latest[i];
        }
    return 0;
}
