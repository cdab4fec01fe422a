/* Positions on a lattice, an even auxiliary grid, and their Gaussian weights, or bumps.
   A position is a whole index, its cell, plus a fraction. Its taps are the consecutive
   lattice points that it reads. bumps.py has the formula and the NumPy versions. */

enum { MOST_TAPS = 64 };

/* Return the upper 26 bits of the mantissa. Products of such halves are exact. */
INLINE double high_half(double value) {
    double scaled = value * (0x1p27 + 1);
    return scaled - (scaled - value);
}

/* Round to a whole number, as rint does, for sizes up to 2^51. Unlike rint, this needs
   no function call on any processor. */
INLINE double nearest_whole(double value) { return (value + 0x1.8p52) - 0x1.8p52; }

/* Split factor * x into cells and fractions, keeping what the product loses to
   rounding. Arguments: cells, fractions, x, factor. */
static Size locate(const Argument *arguments, Scratch *scratch) {
    (void)scratch;
    int64_t *cells = arguments[0].data;
    double *fractions = arguments[1].data;
    const double *x = arguments[2].data, factor = arguments[3].number;
    double a = high_half(factor), b = factor - a;
    for (Size k = 0, count = arguments[2].size; k < count; k++) {
        double product = factor * x[k], c = high_half(x[k]), d = x[k] - c;
        double lost = ((a * c - product) + a * d + b * c) + b * d;
        double cell = nearest_whole(product), fraction = (product - cell) + lost;
        double carry = nearest_whole(fraction);
        /* Coordinates near 1e300 overflow in the split, and NaN has no integer. */
        cells[k] = (int64_t)(fabs(carry) <= 1 ? cell + carry : cell);
        fractions[k] = fraction - carry;
    }
    return 0;
}

/* Return the weights of the taps `tap` for `fraction`, and 0 for those out of range. */
INLINE Vector bump_at(Vector tap, Vector fraction, Size taps, double sharpness,
                      double amplitude) {
    Vector offset = (double)(taps - 1) / 2 - tap, distance = fraction + offset;
    Vector weight = amplitude * exponential(-sharpness * distance * distance);
    return CHOOSE(absolute(offset) < splat((double)taps / 2), weight, splat(0));
}

/* Write the weights of all taps, and zeros up to a whole vector. */
INLINE void bump_weights(double *weights, double fraction, Size taps, double sharpness,
                         double amplitude) {
    for (Size tap = 0; tap < taps; tap += LANES)
        store(weights + tap, bump_at(counting((double)tap), splat(fraction), taps,
                                     sharpness, amplitude));
}
