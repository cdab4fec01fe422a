/* Every loop, for the instruction set of the file that includes this one. */
#include "vector.h"

#include "bumps.h"
#include "noise.h"
#include "spread.h"

const Loop LOOPS[] = {
    {"locate", locate},
    {"mix", mix},
    {"normals", normals},
    {"normals_in_box", normals_in_box},
    {"spread_across", spread_across},
    {"spread_along", spread_along},
    {NULL, NULL},
};
