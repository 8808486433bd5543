/* Counts of rows inside rectangles, on 16-bit codes.
 *
 * A code lies in [low, low + width) exactly when (uint16_t)(code - low) < width, so each variable
 * costs one subtraction and one comparison. The vector paths turn 32 comparisons into a word of
 * bits, intersect the words and count with popcount. No table is built: memory is linear in n.
 *
 * `widest` caps the instructions: 0 is portable C, 1 is AVX2 and popcount, and 2 is AVX-512.
 */
#ifndef SD_RECTANGLES_H
#define SD_RECTANGLES_H

#include <stddef.h>
#include <stdint.h>

#include "cpu.h"

/* The vector paths read whole groups of this many codes, so each variable's codes are padded. */
#define SD_LANES 32

/* The variables come in the order Y, X, Z. `bounds` holds low + (width << 16) for each point and,
 * within it, each variable. */
typedef struct {
    const uint16_t *codes;
    ptrdiff_t stride;
    int n_y, n_x, n_z;
    const uint32_t *bounds;
    const int *first, *last;
    ptrdiff_t n_points;
    double *process; /* L F - G H, in counts */
    int *window;     /* L */
} sd_rectangles;

typedef struct {
    int64_t l, g, h, f;
} sd_counts;

/* The loop over the points. With constant numbers of variables, the bounds stay in registers. */
#define SD_EACH_POINT(count, n_y, n_x, n_z)                                                        \
    for (ptrdiff_t p = 0; p < r.n_points; p++) {                                                   \
        const uint32_t *bounds = r.bounds + p * (n_y + n_x + n_z);                                 \
        const int first = r.first[p], last = r.last[p];                                            \
        const sd_counts c = count(r.codes, r.stride, n_y, n_x, n_z, bounds, first, last);          \
        r.process[p] = (double)(c.l * c.f - c.g * c.h);                                            \
        r.window[p] = (int)c.l;                                                                    \
    }

#define SD_RECTANGLE_PATH(name, target)                                                            \
    target static void sd_rectangles_##name(const sd_rectangles r) {                               \
        if (r.n_y + r.n_x + r.n_z == 2) SD_EACH_POINT(sd_count_##name, 1, 1, 0)                    \
        else if (r.n_y + r.n_x == 2 && r.n_z == 1) SD_EACH_POINT(sd_count_##name, 1, 1, 1)         \
        else SD_EACH_POINT(sd_count_##name, r.n_y, r.n_x, r.n_z)                                   \
    }

#define SD_STRETCH 256

/* Clears the flags of the rows outside the interval of one of the variables [from, to). */
SD_INLINE void sd_narrow(uint16_t *SD_RESTRICT flags, const uint16_t *codes, ptrdiff_t stride,
                         const uint32_t *bounds, int from, int to, int length) {
    for (ptrdiff_t v = from; v < to; v++) {
        const uint16_t *SD_RESTRICT column = codes + v * stride;
        const uint16_t low = (uint16_t)bounds[v], width = (uint16_t)(bounds[v] >> 16);
        for (int j = 0; j < length; j++) flags[j] &= (uint16_t)(column[j] - low) < width;
    }
}

SD_INLINE sd_counts sd_count_portable(const uint16_t *codes, ptrdiff_t stride, int n_y, int n_x,
                                      int n_z, const uint32_t *bounds, int first, int last) {
    sd_counts c = {0, 0, 0, 0};
    uint16_t y[SD_STRETCH], x[SD_STRETCH];
    for (int i = first; i < last; i += SD_STRETCH) {
        const int length = last - i < SD_STRETCH ? last - i : SD_STRETCH;
        uint16_t l = 0, g = 0, h = 0, f = 0;
        for (int j = 0; j < length; j++) y[j] = 1;
        sd_narrow(y, codes + i, stride, bounds, n_y + n_x, n_y + n_x + n_z, length);
        for (int j = 0; j < length; j++) l += x[j] = y[j];
        sd_narrow(y, codes + i, stride, bounds, 0, n_y, length);
        sd_narrow(x, codes + i, stride, bounds, n_y, n_y + n_x, length);
        for (int j = 0; j < length; j++) g += y[j], h += x[j], f += y[j] & x[j];
        c.l += l, c.g += g, c.h += h, c.f += f;
    }
    return c;
}

SD_RECTANGLE_PATH(portable, SD_TARGET("sse2"))

static int64_t sd_overlap_portable(const uint64_t *a, const uint64_t *b, ptrdiff_t n_words) {
    uint64_t count = 0;
    for (ptrdiff_t j = 0; j < n_words; j++) {
        uint64_t word = a[j] & b[j];
        word -= (word >> 1) & 0x5555555555555555u;
        word = (word & 0x3333333333333333u) + ((word >> 2) & 0x3333333333333333u);
        count += (((word + (word >> 4)) & 0x0F0F0F0F0F0F0F0Fu) * 0x0101010101010101u) >> 56;
    }
    return (int64_t)count;
}

#if SD_X86
#define SD_AVX2 SD_TARGET("avx2,popcnt")
#define SD_AVX512 SD_TARGET("avx512f,avx512bw,popcnt")

/* One bit for each of 32 rows: whether it is inside the intervals of the variables [from, to). */
SD_AVX2 SD_INLINE uint32_t sd_inside_avx2(const uint16_t *codes, ptrdiff_t stride,
                                          const uint32_t *bounds, int from, int to) {
    __m256i outside[2] = {_mm256_setzero_si256(), _mm256_setzero_si256()};
    for (ptrdiff_t v = from; v < to; v++) {
        const __m256i low = _mm256_set1_epi16((short)bounds[v]);
        const __m256i width = _mm256_set1_epi16((short)(bounds[v] >> 16));
        for (int half = 0; half < 2; half++) {
            const __m256i *at = (const __m256i *)(codes + v * stride + 16 * half);
            const __m256i offset = _mm256_sub_epi16(_mm256_loadu_si256(at), low);
            const __m256i beyond = _mm256_cmpeq_epi16(_mm256_max_epu16(offset, width), offset);
            outside[half] = _mm256_or_si256(outside[half], beyond);
        }
    }
    const __m256i packed = _mm256_packs_epi16(outside[0], outside[1]);
    return ~(uint32_t)_mm256_movemask_epi8(_mm256_permute4x64_epi64(packed, 0xD8));
}

SD_AVX512 SD_INLINE uint32_t sd_inside_avx512(const uint16_t *codes, ptrdiff_t stride,
                                              const uint32_t *bounds, int from, int to) {
    uint32_t inside = UINT32_MAX;
    for (ptrdiff_t v = from; v < to; v++) {
        const __m512i offset = _mm512_sub_epi16(_mm512_loadu_si512(codes + v * stride),
                                                _mm512_set1_epi16((short)bounds[v]));
        inside &= _mm512_cmplt_epu16_mask(offset, _mm512_set1_epi16((short)(bounds[v] >> 16)));
    }
    return inside;
}

/* Groups start at multiples of SD_LANES, so that no load straddles two cache lines; the first and
 * the last group are masked to the run. */
#define SD_VECTOR_COUNT(name, target)                                                              \
    target SD_INLINE void sd_tally_##name(sd_counts *c, uint32_t z, const uint16_t *codes,         \
                                          ptrdiff_t stride, int n_y, int n_x, int n_z,             \
                                          const uint32_t *bounds) {                                \
        if (n_z) z &= sd_inside_##name(codes, stride, bounds, n_y + n_x, n_y + n_x + n_z);         \
        const uint32_t y = z & sd_inside_##name(codes, stride, bounds, 0, n_y);                    \
        const uint32_t x = z & sd_inside_##name(codes, stride, bounds, n_y, n_y + n_x);            \
        c->l += __builtin_popcount(z), c->f += __builtin_popcount(y & x);                          \
        c->g += __builtin_popcount(y), c->h += __builtin_popcount(x);                              \
    }                                                                                              \
    target SD_INLINE sd_counts sd_count_##name(const uint16_t *codes, ptrdiff_t stride, int n_y,   \
                                               int n_x, int n_z, const uint32_t *bounds,           \
                                               int first, int last) {                              \
        sd_counts c = {0, 0, 0, 0};                                                                \
        const uint16_t *at = codes + (first & -SD_LANES), *end = codes + (last & -SD_LANES);       \
        uint32_t rows = UINT32_MAX << (first & (SD_LANES - 1));                                    \
        if (at < end) {                                                                            \
            sd_tally_##name(&c, rows, at, stride, n_y, n_x, n_z, bounds);                          \
            rows = UINT32_MAX;                                                                     \
            while ((at += SD_LANES) < end)                                                         \
                sd_tally_##name(&c, UINT32_MAX, at, stride, n_y, n_x, n_z, bounds);                \
        }                                                                                          \
        rows &= (1u << (last & (SD_LANES - 1))) - 1;                                               \
        sd_tally_##name(&c, rows, at, stride, n_y, n_x, n_z, bounds);                              \
        if (!n_z) c.l = last - first;                                                              \
        return c;                                                                                  \
    }

SD_VECTOR_COUNT(avx2, SD_AVX2)
SD_VECTOR_COUNT(avx512, SD_AVX512)
SD_RECTANGLE_PATH(avx2, SD_AVX2)
SD_RECTANGLE_PATH(avx512, SD_AVX512)

/* Looks up the bit count of each half byte (Mula, Kurz and Lemire 2018). */
SD_AVX2 static int64_t sd_overlap_avx2(const uint64_t *a, const uint64_t *b, ptrdiff_t n_words) {
    const __m256i bits = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
    const __m256i nibble = _mm256_set1_epi8(15), zero = _mm256_setzero_si256();
    __m256i sums = zero;
    ptrdiff_t j = 0;
    for (; j + 4 <= n_words; j += 4) {
        const __m256i both = _mm256_and_si256(_mm256_loadu_si256((const __m256i *)(a + j)),
                                              _mm256_loadu_si256((const __m256i *)(b + j)));
        const __m256i bytes = _mm256_add_epi8(
            _mm256_shuffle_epi8(bits, _mm256_and_si256(both, nibble)),
            _mm256_shuffle_epi8(bits, _mm256_and_si256(_mm256_srli_epi16(both, 4), nibble)));
        sums = _mm256_add_epi64(sums, _mm256_sad_epu8(bytes, zero));
    }
    int64_t count = sums[0] + sums[1] + sums[2] + sums[3];
    for (; j < n_words; j++) count += __builtin_popcountll(a[j] & b[j]);
    return count;
}
#endif

static void sd_count_rectangles(const sd_rectangles *job, int widest) {
#if SD_X86
    if (widest >= 2 && SD_SUPPORTS("avx512bw")) {
        sd_rectangles_avx512(*job);
        return;
    }
    if (widest >= 1 && SD_SUPPORTS("avx2")) {
        sd_rectangles_avx2(*job);
        return;
    }
#endif
    (void)widest;
    sd_rectangles_portable(*job);
}

/* The number of bits that two sets share. */
static int64_t sd_overlap(const uint64_t *a, const uint64_t *b, ptrdiff_t n_words, int widest) {
#if SD_X86
    if (widest >= 1 && SD_SUPPORTS("avx2")) return sd_overlap_avx2(a, b, n_words);
#endif
    (void)widest;
    return sd_overlap_portable(a, b, n_words);
}

#endif
