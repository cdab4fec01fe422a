/* The recursion state[j] = transitions[j] state[j - 1] + gains[j] values[j], along the
   nodes of arrays (line, node, column). `order` is the length of the state, 1 or 2.
   recursion.py describes the arguments: out, values, state, transitions, gains. */

/* Each step waits for the one before, so this many lines run side by side. */
enum { SIDE_BY_SIDE = 4 };

INLINE char *row_of(const Argument *array, Size line, Size node) {
    return (char *)array->data + line * array->strides[0] + node * array->strides[1];
}

/* Run the recursion for several columns, with one column in each lane of a vector. */
INLINE void recur_across(const Argument *arguments, int order) {
    const Argument out = arguments[0], values = arguments[1];
    Size columns = out.shape[2];
    for (Size line = 0; line < out.shape[0]; line++) {
        double *first = (double *)arguments[2].data + line * order * columns,
               *second = first + columns;
        for (Size node = 0; node < out.shape[1]; node++) {
            double f[4], gains[2];
            memcpy(f, (const double *)arguments[3].data + node * order * order,
                   (size_t)(order * order) * sizeof *f);
            memcpy(gains, (const double *)arguments[4].data + node * order,
                   (size_t)order * sizeof *gains);
            const char *from = row_of(&values, line, node);
            char *to = row_of(&out, line, node);
            for (Size at = 0; at < columns; at += LANES) {
                Size left = columns - at;
                Vector input = read_some(from, values.itemsize, at, left);
                Vector before = load_some(first + at, left);
                Vector value = multiply_add(splat(f[0]), before, gains[0] * input);
                if (order == 2) {
                    Vector slope = load_some(second + at, left);
                    value = multiply_add(splat(f[1]), slope, value);
                    slope = multiply_add(splat(f[3]), slope, gains[1] * input);
                    store_some(second + at, multiply_add(splat(f[2]), before, slope),
                               left);
                }
                store_some(first + at, value, left);
                write_some(to, out.itemsize, at, value, left);
            }
        }
    }
}

/* Run the recursion for a single column, on the `count` lines from `line` on. */
INLINE void recur_along(const Argument *arguments, int order, Size line, int count) {
    const Argument *out = arguments, *values = arguments + 1;
    const double *f = arguments[3].data, *gains = arguments[4].data;
    double *state = (double *)arguments[2].data + line * order;
    double first[SIDE_BY_SIDE], second[SIDE_BY_SIDE];
    const char *from = row_of(values, line, 0);
    char *to = row_of(out, line, 0);
    Size from_line = values->strides[0], from_node = values->strides[1];
    Size to_line = out->strides[0], to_node = out->strides[1], nodes = out->shape[1];
    bool from_single = values->itemsize == sizeof(float),
         to_single = out->itemsize == sizeof(float);
    UNROLL
    for (int k = 0; k < count; k++) {
        first[k] = state[k * order];
        second[k] = state[k * order + order - 1];
    }
    for (Size node = 0; node < nodes; node++, f += order * order, gains += order) {
        double inputs[SIDE_BY_SIDE];
        UNROLL
        for (int k = 0; k < count; k++) {
            const void *entry = from + k * from_line + node * from_node;
            inputs[k] =
                from_single ? (double)*(const float *)entry : *(const double *)entry;
        }
        UNROLL
        for (int k = 0; k < count; k++) {
            double before = first[k];
            first[k] = f[0] * before + gains[0] * inputs[k];
            if (order == 2) {
                first[k] += f[1] * second[k];
                second[k] = f[2] * before + (f[3] * second[k] + gains[1] * inputs[k]);
            }
        }
        UNROLL
        for (int k = 0; k < count; k++) {
            void *entry = to + k * to_line + node * to_node;
            if (to_single)
                *(float *)entry = (float)first[k];
            else
                *(double *)entry = first[k];
        }
    }
    UNROLL
    for (int k = 0; k < count; k++) {
        state[k * order + order - 1] = second[k];
        state[k * order] = first[k];
    }
}

INLINE void recur(const Argument *arguments, int order) {
    Size lines = arguments[0].shape[0], line = 0;
    if (arguments[0].shape[2] > 1) {
        recur_across(arguments, order);
        return;
    }
    for (; line + SIDE_BY_SIDE <= lines; line += SIDE_BY_SIDE)
        recur_along(arguments, order, line, SIDE_BY_SIDE);
    for (; line < lines; line++)
        recur_along(arguments, order, line, 1);
}

static Size recursion(const Argument *arguments, Scratch *scratch) {
    (void)scratch;
    if (arguments[4].shape[1] == 1)
        recur(arguments, 1);
    else
        recur(arguments, 2);
    return 0;
}
