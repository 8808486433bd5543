/* Run-time choice of vector code. Where SD_X86 is 0 only the portable paths are compiled. */
#ifndef SD_CPU_H
#define SD_CPU_H

#if defined(__x86_64__) && defined(__GNUC__) && !defined(_WIN32)
#define SD_X86 1
#include <immintrin.h>
#define SD_TARGET(features) __attribute__((target(features)))
#define SD_SUPPORTS(feature) (__builtin_cpu_supports(feature) != 0)
#else
#define SD_X86 0
#define SD_TARGET(features)
#define SD_SUPPORTS(feature) 0
#endif

/* GCC would unroll a short loop before it can vectorise it. */
#if defined(__GNUC__) && !defined(__clang__)
#define SD_KEEP_LOOP _Pragma("GCC unroll 4")
#else
#define SD_KEEP_LOOP
#endif

#if defined(_MSC_VER)
#define SD_INLINE static __forceinline
#define SD_RESTRICT __restrict
#else
#define SD_INLINE static inline __attribute__((always_inline))
#define SD_RESTRICT __restrict__
#endif

#endif
