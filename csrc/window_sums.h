/* The inner loops of window_sums.pyx, which describes the table and checks every index. */
#ifndef SD_WINDOW_SUMS_H
#define SD_WINDOW_SUMS_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "cpu.h"

#define SD_RUN 8    /* windows in a run: one AVX2 register of 32-bit sums */
#define SD_LANES 16 /* multiplier draws made side by side */

typedef struct {
    const int16_t *weights;  /* rows x runs x SD_RUN, with an even number of runs */
    const int32_t *patterns; /* each row's line of offsets; NULL for a full table */
    const int32_t *offsets;  /* patterns x runs */
    const double *units;     /* one for each window */
    ptrdiff_t rows, runs, windows;
} sd_table;

enum { SD_PORTABLE, SD_AVX2, SD_AVX512 };

static int sd_widest_path(void) {
    return SD_SUPPORTS("avx512f") ? SD_AVX512 : SD_SUPPORTS("avx2") ? SD_AVX2 : SD_PORTABLE;
}

/* The position of the lowest set bit of a word that is not zero, by de Bruijn's sequence. */
SD_INLINE int sd_lowest_bit(uint32_t word) {
    static const unsigned char position[32] = {0,  1,  28, 2,  29, 14, 24, 3,  30, 22, 20,
                                               15, 25, 17, 4,  8,  31, 27, 13, 23, 21, 19,
                                               16, 7,  26, 12, 18, 6,  11, 5,  10, 9};
    return position[(uint32_t)((word & (0u - word)) * 0x077CB531u) >> 27];
}

/* Read the word as a fraction of 2^64 and multiply it by count < 2^31: return the whole part
   and keep the rest in the word. */
SD_INLINE ptrdiff_t sd_next_digit(uint64_t *word, uint64_t count) {
#ifdef __SIZEOF_INT128__
    uint64_t digit = (uint64_t)(((unsigned __int128)*word * count) >> 64);
#else
    uint64_t digit = ((*word >> 32) * count + (((*word & 0xFFFFFFFFu) * count) >> 32)) >> 32;
#endif
    *word *= count;
    return (ptrdiff_t)digit;
}

/* Fisher and Yates's shuffle, inside out, with two digits from each of n / 2 words. */
static void sd_decode_order(const uint64_t *words, ptrdiff_t n, int32_t *order) {
    ptrdiff_t i = n % 2;
    order[0] = 0;
    for (; i < n; i += 2) {
        uint64_t word = *words++;
        ptrdiff_t j = sd_next_digit(&word, (uint64_t)i + 1);
        ptrdiff_t k = sd_next_digit(&word, (uint64_t)i + 2);
        order[i] = order[j];
        order[j] = (int32_t)i;
        order[i + 1] = order[k];
        order[k] = (int32_t)i + 1;
    }
}

/* The walks use Lindley's recursion, sum <- max(sum + weight, 0), which ends at the largest sum
   of a window's last few weights. It needs one number for each window, and no separate maximum. */

SD_INLINE double sd_largest(sd_table t, const int32_t *sums) {
    double best = 0;
    for (ptrdiff_t p = 0; p < t.windows; p++) {
        const double value = sums[p] * t.units[p];
        best = value > best ? value : best;
    }
    return best;
}

SD_INLINE void sd_step(int32_t *SD_RESTRICT sums, const int16_t *SD_RESTRICT weights,
                       ptrdiff_t count) {
    for (ptrdiff_t l = 0; l < count; l++) {
        const uint32_t sum = (uint32_t)sums[l] + (uint32_t)weights[l];
        sums[l] = (int32_t)(sum & ((sum >> 31) - 1));
    }
}

static double sd_walk_portable(sd_table t, const int32_t *order, int32_t *sums) {
    memset(sums, 0, (size_t)t.windows * sizeof(int32_t));
    for (ptrdiff_t i = 0; i < t.rows; i++) {
        const int16_t *weights = t.weights + order[i] * t.runs * SD_RUN;
        if (!t.patterns) {
            sd_step(sums, weights, t.runs * SD_RUN);
            continue;
        }
        const int32_t *offsets = t.offsets + t.patterns[order[i]] * t.runs;
        for (ptrdiff_t k = 0; k < t.runs; k++)
            sd_step(sums + offsets[k], weights + k * SD_RUN, SD_RUN);
    }
    return sd_largest(t, sums);
}

#if SD_X86
SD_TARGET("avx2") SD_INLINE __m256i sd_step_avx2(__m256i sums, const int16_t *weights) {
    const __m256i wide = _mm256_cvtepi16_epi32(_mm_loadu_si128((const __m128i *)weights));
    return _mm256_max_epi32(_mm256_add_epi32(sums, wide), _mm256_setzero_si256());
}

/* `width` runs of a full table. It is a constant at each call, so the sums stay in registers. */
SD_TARGET("avx2")
SD_INLINE void sd_walk_panel(sd_table t, const int32_t *order, ptrdiff_t first, int width,
                             int32_t *out) {
    __m256i sums[8];
    for (int k = 0; k < width; k++) sums[k] = _mm256_setzero_si256();
    for (ptrdiff_t i = 0; i < t.rows; i++) {
        const int16_t *weights = t.weights + (order[i] * t.runs + first) * SD_RUN;
        for (int k = 0; k < width; k++) sums[k] = sd_step_avx2(sums[k], weights + k * SD_RUN);
    }
    for (int k = 0; k < width; k++) _mm256_storeu_si256((__m256i *)out + first + k, sums[k]);
}

/* Rows come in a random order, so each is asked for well before its turn. */
SD_TARGET("avx2")
SD_INLINE void sd_walk_runs(sd_table t, const int32_t *order, ptrdiff_t runs, int32_t *sums) {
    const ptrdiff_t ahead = 16;
    memset(sums, 0, (size_t)t.windows * sizeof(int32_t));
    for (ptrdiff_t i = 0; i < t.rows; i++) {
        const ptrdiff_t later = order[i + ahead < t.rows ? i + ahead : i];
        const int16_t *weights = t.weights + order[i] * runs * SD_RUN;
        const int32_t *offsets = t.offsets + t.patterns[order[i]] * runs;
        __builtin_prefetch(t.offsets + t.patterns[later] * runs);
        for (ptrdiff_t pair = 0; pair < runs; pair += 2) {
            __builtin_prefetch(t.weights + (later * runs + pair) * SD_RUN);
            for (int half = 0; half < 2; half++) {
                __m256i *run = (__m256i *)(sums + offsets[pair + half]);
                const int16_t *step = weights + (pair + half) * SD_RUN;
                _mm256_storeu_si256(run, sd_step_avx2(_mm256_loadu_si256(run), step));
            }
        }
    }
}

SD_TARGET("avx2") static double sd_walk_avx2(sd_table t, const int32_t *order, int32_t *sums) {
    if (t.patterns && t.runs == 8) sd_walk_runs(t, order, 8, sums); /* the default, unrolled */
    else if (t.patterns) sd_walk_runs(t, order, t.runs, sums);
    else
        for (ptrdiff_t first = 0; first < t.runs; first += 8) {
            switch (t.runs - first) {
            case 2: sd_walk_panel(t, order, first, 2, sums); break;
            case 4: sd_walk_panel(t, order, first, 4, sums); break;
            case 6: sd_walk_panel(t, order, first, 6, sums); break;
            default: sd_walk_panel(t, order, first, 8, sums);
            }
        }
    return sd_largest(t, sums);
}

/* A full table again, `width` pairs of runs at a time. */
SD_TARGET("avx512f")
SD_INLINE void sd_walk_wide_panel(sd_table t, const int32_t *order, ptrdiff_t first, int width,
                                  int32_t *out) {
    const __m512i zero = _mm512_setzero_si512();
    __m512i sums[8];
    for (int k = 0; k < width; k++) sums[k] = zero;
    for (ptrdiff_t i = 0; i < t.rows; i++) {
        const __m256i *pairs = (const __m256i *)(t.weights + (order[i] * t.runs + first) * SD_RUN);
        for (int k = 0; k < width; k++) {
            const __m512i wide = _mm512_cvtepi16_epi32(_mm256_loadu_si256(pairs + k));
            sums[k] = _mm512_max_epi32(_mm512_add_epi32(sums[k], wide), zero);
        }
    }
    for (int k = 0; k < width; k++) _mm512_storeu_si512(out + (first + 2 * k) * SD_RUN, sums[k]);
}

SD_TARGET("avx512f") static double sd_walk_avx512(sd_table t, const int32_t *order, int32_t *sums) {
    for (ptrdiff_t first = 0; first < t.runs; first += 16) {
        switch ((t.runs - first) / 2) {
        case 1: sd_walk_wide_panel(t, order, first, 1, sums); break;
        case 2: sd_walk_wide_panel(t, order, first, 2, sums); break;
        case 3: sd_walk_wide_panel(t, order, first, 3, sums); break;
        case 4: sd_walk_wide_panel(t, order, first, 4, sums); break;
        case 5: sd_walk_wide_panel(t, order, first, 5, sums); break;
        case 6: sd_walk_wide_panel(t, order, first, 6, sums); break;
        case 7: sd_walk_wide_panel(t, order, first, 7, sums); break;
        default: sd_walk_wide_panel(t, order, first, 8, sums);
        }
    }
    return sd_largest(t, sums);
}
#endif

/* `sums` has room for t.windows, and the processor has the path. */
static double sd_walk(sd_table t, const int32_t *order, int32_t *sums, int path) {
#if SD_X86
    if (path >= SD_AVX512 && !t.patterns) return sd_walk_avx512(t, order, sums);
    if (path >= SD_AVX2) return sd_walk_avx2(t, order, sums);
#endif
    (void)path;
    return sd_walk_portable(t, order, sums);
}

/* A hinge is sign w_row multiplier_row (y - knot)_+. Between knots each window's sum of hinges
   is the line slope y - shift; `lines` holds SD_LANES slopes, then shifts, for each window. */
typedef struct {
    const int32_t *rows;
    const double *signs, *knots, *multipliers;
} sd_hinges;

SD_INLINE void sd_add_hinges_body(sd_table t, sd_hinges h, ptrdiff_t from, ptrdiff_t to,
                                  double *SD_RESTRICT lines, double *SD_RESTRICT out) {
    double best[SD_LANES], step[SD_LANES];
    memcpy(best, out, sizeof best);
    for (ptrdiff_t e = from; e < to; e++) {
        const ptrdiff_t row = h.rows[e];
        const double knot = h.knots[e];
        for (int l = 0; l < SD_LANES; l++) step[l] = h.signs[e] * h.multipliers[row * SD_LANES + l];
        for (ptrdiff_t k = 0; k < t.runs; k++) {
            const ptrdiff_t offset =
                t.patterns ? t.offsets[t.patterns[row] * t.runs + k] : k * SD_RUN;
            for (int j = 0; j < SD_RUN; j++) {
                const int16_t whole = t.weights[(row * t.runs + k) * SD_RUN + j];
                if (!whole) continue;
                const double weight = whole * t.units[offset + j];
                double *line = lines + (offset + j) * 2 * SD_LANES;
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC unroll 4 /* unrolled in full, the loop would not be vectorised */
#endif
                for (int l = 0; l < SD_LANES; l++) {
                    const double value = line[l] * knot - line[SD_LANES + l];
                    const double change = weight * step[l];
                    best[l] = value > best[l] ? value : best[l];
                    line[l] += change;
                    line[SD_LANES + l] += change * knot;
                }
            }
        }
    }
    memcpy(out, best, sizeof best);
}

#if SD_X86
SD_TARGET("avx2")
static void sd_add_hinges_avx2(sd_table t, sd_hinges h, ptrdiff_t from, ptrdiff_t to,
                               double *lines, double *best) {
    sd_add_hinges_body(t, h, from, to, lines, best);
}
#endif

/* Add hinges from..to-1, whose knots rise, and raise `best` to each value met at a knot. */
static void sd_add_hinges(sd_table t, sd_hinges h, ptrdiff_t from, ptrdiff_t to, double *lines,
                          double *best, int path) {
#if SD_X86
    if (path >= SD_AVX2) {
        sd_add_hinges_avx2(t, h, from, to, lines, best);
        return;
    }
#endif
    (void)path;
    sd_add_hinges_body(t, h, from, to, lines, best);
}

#endif
