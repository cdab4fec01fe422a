/* Exact Hamiltonian Monte Carlo for a truncated normal: each chain moves as x cos t + v
   sin t, and is reflected at lower bounds, the walls, whose values are the floors. Time
   is kept as tan(t / 2). bounces.py describes the arguments, and its NumPy version
   gives the same values, bit for bit. */

/* Return the rate of each wall: 1 / tan(t / 2) at its next hit, or 0 or less for
   none. */
INLINE Vector hit_rates(Vector x, Vector v, Vector floors) {
    Vector zero = splat(0), height = at_least(x - floors, 1e-100), total = x + floors;
    Vector square = v * v + height * total;
    Vector both = square_root(at_least(square, 0)) + absolute(v);
    Vector rates =
        CHOOSE(v < zero, both, total) / CHOOSE(v < zero, height, both + 1e-100);
    return CHOOSE(square > zero, rates, zero);
}

/* Return the wall that is hit next, which has the highest rate. The first wins a tie.
   If no rate is positive, `rate` is 0. */
INLINE Size next_wall(const double *x, const double *v, const double *floors,
                      Size walls, double *rate) {
    Vector highest = splat(0), where = splat(0);
    for (Size at = 0; at < walls; at += LANES) {
        Size left = walls - at;
        Vector rates = hit_rates(load_some(x + at, left), load_some(v + at, left),
                                 load_some(floors + at, left));
        where = CHOOSE(rates > highest, counting((double)at), where);
        highest = CHOOSE(rates > highest, rates, highest);
    }
    double rates[LANES], places[LANES], wall = 0;
    store(rates, highest);
    store(places, where);
    *rate = 0;
    for (int lane = 0; lane < LANES; lane++)
        if (rates[lane] > *rate || (rates[lane] == *rate && places[lane] < wall)) {
            *rate = rates[lane];
            wall = places[lane];
        }
    return (Size)wall;
}

/* Arguments: x, v, left, floors, kicks, most. */
static Size bounce(const Argument *arguments, Scratch *scratch) {
    (void)scratch;
    Size walls = arguments[0].shape[1];
    for (Size chain = 0; chain < arguments[0].shape[0]; chain++) {
        double *x = (double *)arguments[0].data + chain * walls;
        double *v = (double *)arguments[1].data + chain * walls;
        double *left = (double *)arguments[2].data + chain;
        const double *floors = (const double *)arguments[3].data + chain * walls;
        for (double most = arguments[5].number; most > 0 && *left != 0; most--) {
            double rate;
            Size wall = next_wall(x, v, floors, walls, &rate);
            bool hits = rate * *left > 1;
            double time = hits ? 1 / rate : *left;
            double cosine = (1 - time * time) / (1 + time * time);
            double sine = 2 * time / (1 + time * time);
            *left = (*left - time) / (1 + *left * time);
            double speed = cosine * v[wall] - sine * x[wall];
            speed = !hits ? 0 : speed < -1e-12 ? speed : -1e-12;
            const double *kicks = (const double *)arguments[4].data + wall * walls;
            for (Size at = 0; at < walls; at += LANES) {
                Size count = walls - at;
                Vector place = load_some(x + at, count),
                       pace = load_some(v + at, count);
                store_some(x + at, cosine * place + sine * pace, count);
                store_some(v + at,
                           (cosine * pace - sine * place) +
                               speed * load_some(kicks + at, count),
                           count);
            }
            if (hits)
                x[wall] = floors[wall];
        }
    }
    return 0;
}
