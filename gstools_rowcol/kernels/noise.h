/* Counter-based random normals. The finalizer of SplitMix64 turns a counter into a word
   of 64 random bits, and the ziggurat method turns the word into a normal. noise.py
   describes both, and its NumPy versions give the same values, bit for bit. */

#define GAMMA UINT64_C(0x9E3779B97F4A7C15)
enum { LAYERS = 1024, RUN = 512 };

/* The ziggurat: the half-widths of its layers, and the density at each. Both arrays
   have LAYERS + 1 entries. ndtri is SciPy's inverse of the normal distribution
   function. */
typedef struct {
    const double *edges, *heights;
    double tail_mass;
    double (*ndtri)(double, int);
} Ziggurat;

INLINE uint64_t mixed(uint64_t word) {
    word = (word ^ word >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    word = (word ^ word >> 27) * UINT64_C(0x94D049BB133111EB);
    return word ^ word >> 31;
}

INLINE double uniform(uint64_t word) {
    return ((double)(mixed(word) >> 12) + 0.5) * 0x1p-52;
}

INLINE Ziggurat ziggurat_of(const Argument *arguments) {
    const double *table = arguments[0].data;
    return (Ziggurat){table, table + LAYERS + 1, arguments[1].number,
                      arguments[2].function};
}

/* Return the normal of a word whose x falls outside the core of its layer, the part
   that lies wholly under the density. */
static double settle_edge(const Ziggurat *ziggurat, uint64_t word, double x) {
    const double *heights = ziggurat->heights + word % LAYERS;
    double u = uniform(word + GAMMA), v = uniform(word + 2 * GAMMA);
    if (word % LAYERS == 0)
        return copysign(ziggurat->ndtri(v * ziggurat->tail_mass, 0), x);
    double height = heights[0] + u * (heights[1] - heights[0]);
    return height < exp(-x * x / 2) ? x : ziggurat->ndtri(v, 0);
}

INLINE double normal_of(const Ziggurat *ziggurat, const double *edges, uint64_t word) {
    const double *edge = edges + word % LAYERS;
    double x = (double)(int64_t)word * 0x1p-63 * edge[0];
    return fabs(x) < edge[1] ? x : settle_edge(ziggurat, word, x);
}

#if LANES == 8
/* Return the outer and the inner edge of the layers of words 0, 2, 4 and 6. Loading
   them in pairs is faster than a gather instruction. */
INLINE Vector edges_of_four(const double *edges, const uint64_t *words) {
    __m128d pairs[4];
    UNROLL
    for (int k = 0; k < 4; k++) {
        pairs[k] = _mm_loadu_pd(edges + words[2 * k] % LAYERS);
    }
    Vector low = _mm512_castpd256_pd512(_mm256_set_m128d(pairs[1], pairs[0]));
    return _mm512_insertf64x4(low, _mm256_set_m128d(pairs[3], pairs[2]), 1);
}
#endif

/* Turn at most RUN counters into normals. `words` is overwritten. */
INLINE void run_of_normals(const Ziggurat *ziggurat, uint64_t *words, double *out,
                           Size count) {
    const double *edges = ziggurat->edges;
    Size k = 0;
#if LANES == 8
    for (Size j = 0; j < count; j++)
        words[j] = mixed(words[j]);
    for (; k + LANES <= count; k += LANES) {
        Vector even = edges_of_four(edges, words + k),
               odd = edges_of_four(edges, words + k + 1);
        Vector whole = _mm512_cvtepi64_pd(_mm512_loadu_si512(words + k));
        Vector x = whole * 0x1p-63 * _mm512_unpacklo_pd(even, odd);
        unsigned outside =
            _mm512_cmp_pd_mask(absolute(x), _mm512_unpackhi_pd(even, odd), _CMP_GE_OQ);
        store(out + k, x);
        for (; outside; outside &= outside - 1) {
            Size at = k + lowest_bit(outside);
            out[at] = settle_edge(ziggurat, words[at], out[at]);
        }
    }
    for (; k < count; k++)
        out[k] = normal_of(ziggurat, edges, words[k]);
#else
    for (; k < count; k++)
        out[k] = normal_of(ziggurat, edges, mixed(words[k]));
#endif
}

static Size mix(const Argument *arguments, Scratch *scratch) {
    (void)scratch;
    uint64_t *words = arguments[0].data;
    for (Size k = 0, count = arguments[0].size; k < count; k++)
        words[k] = mixed(words[k]);
    return 0;
}

/* Arguments: the counters, which become normals in place, and the ziggurat's three. */
static Size normals(const Argument *arguments, Scratch *scratch) {
    uint64_t *words = reserve(scratch, RUN);
    if (scratch->failed)
        return 0;
    Ziggurat ziggurat = ziggurat_of(arguments + 1);
    double *out = arguments[0].data;
    for (Size start = 0; start < arguments[0].size; start += RUN) {
        Size count = lesser(RUN, arguments[0].size - start);
        memcpy(words, out + start, (size_t)count * sizeof *words);
        run_of_normals(&ziggurat, words, out + start, count);
    }
    return 0;
}

/* Return the counter at the start of each row of a box (realization, ...). */
static uint64_t *row_counters(const Argument *box, const uint64_t *keys,
                              const uint64_t *low, Scratch *scratch) {
    int last = box->ndim - 1;
    uint64_t *counters = reserve(scratch, count_rows(box, last));
    if (!counters)
        return NULL;
    Size rows = box->shape[0];
    memcpy(counters, keys, (size_t)rows * sizeof *keys);
    for (int axis = 1; axis < last; axis++) {
        Size count = box->shape[axis];
        /* Go backwards, so that no row's counter is overwritten before it is read. */
        for (Size row = rows - 1; row >= 0; row--) {
            uint64_t first = counters[row] + low[axis - 1] * GAMMA;
            for (Size k = 0; k < count; k++)
                counters[row * count + k] = mixed(first + (uint64_t)k * GAMMA);
        }
        rows *= count;
    }
    for (Size row = 0; row < rows; row++)
        counters[row] += low[last - 1] * GAMMA;
    return counters;
}

/* Arguments: out, keys, the box's lowest address, amplitudes, and the ziggurat's
   three. */
static Size normals_in_box(const Argument *arguments, Scratch *scratch) {
    const Argument *box = arguments;
    const double *amplitudes = arguments[3].data;
    const uint64_t *counters =
        row_counters(box, arguments[1].data, arguments[2].data, scratch);
    uint64_t *words = reserve(scratch, RUN);
    if (scratch->failed)
        return 0;
    Ziggurat ziggurat = ziggurat_of(arguments + 4);
    Size length = box->shape[box->ndim - 1], column = 0, pairs = arguments[3].size,
         pair = 0;
    for (Size start = 0; start < box->size; start += RUN) {
        Size count = lesser(RUN, box->size - start);
        /* Several short rows fill one run of counters, which keeps the vectors full. */
        for (Size filled = 0; filled < count;) {
            Size more = lesser(count - filled, length - column);
            uint64_t counter = *counters + (uint64_t)column * GAMMA;
            for (Size k = 0; k < more; k++, counter += GAMMA)
                words[filled + k] = counter;
            filled += more;
            column += more;
            if (column == length) {
                column = 0;
                counters++;
            }
        }
        double *out = (double *)box->data + start;
        run_of_normals(&ziggurat, words, out, count);
        for (Size left = amplitudes ? count / 2 : 0; left;) {
            Size more = lesser(left, pairs - pair);
            for (Size k = 0; k < more; k++) {
                double amplitude = amplitudes[pair + k];
                out[2 * k] *= amplitude;
                out[2 * k + 1] *= amplitude;
            }
            out += 2 * more;
            left -= more;
            pair = pair + more == pairs ? 0 : pair + more;
        }
    }
    return 0;
}
