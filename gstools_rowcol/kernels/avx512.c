/* The loops for x86 processors with AVX-512. */
#include "arguments.h"

#ifdef HAS_AVX
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,avx512vl,fma"))), \
                             apply_to = function)
#else
#pragma GCC target("avx512f,avx512dq,avx512vl,fma,prefer-vector-width=512")
#endif

#define LANES 8
#define LOOPS avx512_loops
#include "loops.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
