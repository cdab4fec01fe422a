/* Every loop, for the instruction set of the file that includes this one. */
#include "vector.h"

#include "noise.h"

const Loop LOOPS[] = {
    {"mix", mix},
    {"normals", normals},
    {"normals_in_box", normals_in_box},
    {NULL, NULL},
};
