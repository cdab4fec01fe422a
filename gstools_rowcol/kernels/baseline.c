/* The loops for any processor. Their vectors of two doubles use SSE2 on x86, and NEON
   on ARM. A compiler without vector types takes one double at a time. */
#include "arguments.h"

#if defined(HAS_VECTORS) && defined(__aarch64__)
#include <arm_neon.h>
#endif

#ifdef HAS_VECTORS
#define LANES 2
#else
#define LANES 1
#endif
#define LOOPS baseline_loops
#include "loops.h"
