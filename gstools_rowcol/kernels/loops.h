/* The table of all loops, by name. Each of baseline.c, avx2.c and avx512.c includes
   this file to compile the loops for its instruction set. It first defines LANES, the
   doubles in one SIMD vector, and LOOPS, the name of its table. */
#include "vector.h"

#include "bounces.h"
#include "bumps.h"
#include "noise.h"

#include "ellipses.h"
#include "pairs.h"
#include "patches.h"
#include "radial.h"
#include "recursion.h"
#include "spread.h"

const Loop LOOPS[] = {
    {"bounce", bounce},
    {"bump_sums", bump_sums},
    {"clenshaw_step", clenshaw_step},
    {"close_pairs", close_pairs},
    {"ellipse_pairs", ellipse_pairs},
    {"ellipse_sums", ellipse_sums},
    {"grouped_bump_sums", grouped_bump_sums},
    {"locate", locate},
    {"mix", mix},
    {"normals", normals},
    {"normals_in_box", normals_in_box},
    {"radial_at", radial_at},
    {"radial_between", radial_between},
    {"radial_sums", radial_sums},
    {"recursion", recursion},
    {"spline_sums", spline_sums},
    {"spread_across", spread_across},
    {"spread_along", spread_along},
    {NULL, NULL},
};
