/* Sums of weighted columns over the boxes of a grid, for LANES draws at once. See box_sums.pyx. */
#ifndef SD_BOX_SUMS_H
#define SD_BOX_SUMS_H

#include <math.h>
#include <stddef.h>
#include <string.h>

#include "cpu.h"

#define SD_LANES 16

/* Set s is the sum of signs[e] * bin bins[e] over starts[s] <= e < starts[s + 1]. Where
   `cumulative`, bin b stands for all the bins up to b, so that a window has two entries. */
typedef struct {
    const unsigned short *codes;
    const int *starts, *bins;
    const float *signs;
    ptrdiff_t size, sets;
    int cumulative;
} sd_axis;

SD_INLINE void sd_add(float *SD_RESTRICT to, const float *SD_RESTRICT from, float by, ptrdiff_t n) {
    for (ptrdiff_t j = 0; j < n; j++) to[j] += by * from[j];
}

SD_INLINE void sd_gather(float *to, const float *from, const sd_axis *axis, ptrdiff_t set,
                         ptrdiff_t width) {
    memset(to, 0, width * sizeof(float));
    for (int e = axis->starts[set]; e < axis->starts[set + 1]; e++)
        sd_add(to, from + axis->bins[e] * width, axis->signs[e], width);
}

SD_INLINE void sd_accumulate(float *values, const sd_axis *axis, ptrdiff_t width) {
    for (ptrdiff_t b = 1; axis->cumulative && b < axis->size; b++)
        sd_add(values + b * width, values + (b - 1) * width, 1.0f, width);
}

/* `work` holds (first->size + 1) * second->size + 2 cells of k * SD_LANES floats. */
SD_INLINE void sd_boxes(const sd_axis *first, const sd_axis *second, ptrdiff_t n, ptrdiff_t k,
                        const float *SD_RESTRICT columns, const float *SD_RESTRICT weights,
                        const float *scales, const float *offsets, const float *shares,
                        int two_sided, float *work, float *SD_RESTRICT maxima, double *squares) {
    const ptrdiff_t cell = k * SD_LANES, line = second->size * cell;
    float *strip = work + first->size * line, *box = strip + line, *total = box + cell, best[SD_LANES];
    memset(work, 0, first->size * line * sizeof(float));
    for (ptrdiff_t i = 0; i < n; i++) {
        float *SD_RESTRICT to = work + first->codes[i] * line + second->codes[i] * cell;
        for (ptrdiff_t c = 0; c < k; c++) {
            const float value = columns[i * k + c];
            SD_KEEP_LOOP
            for (int j = 0; j < SD_LANES; j++)
                to[c * SD_LANES + j] += value * weights[i * SD_LANES + j];
        }
    }
    memset(total, 0, cell * sizeof(float));
    for (ptrdiff_t b = 0; shares && b < first->size * second->size; b++)
        sd_add(total, work + b * cell, 1.0f, cell);
    sd_accumulate(work, first, line);
    memcpy(best, maxima, sizeof best);
    for (ptrdiff_t s = 0; s < first->sets; s++) {
        sd_gather(strip, work, first, s, line);
        sd_accumulate(strip, second, cell);
        for (ptrdiff_t t = 0; t < second->sets; t++) {
            const ptrdiff_t at = (s * second->sets + t) * k;
            sd_gather(box, strip, second, t, cell);
            for (ptrdiff_t c = 0; c < k && shares; c++)
                sd_add(box + c * SD_LANES, total + c * SD_LANES, -shares[at + c], SD_LANES);
            for (ptrdiff_t j = 0; j < cell && two_sided; j++) box[j] = fabsf(box[j]);
            for (ptrdiff_t c = 0; c < k && squares; c++)
                for (int j = 0; j < SD_LANES; j++)
                    squares[at + c] += (double)box[c * SD_LANES + j] * box[c * SD_LANES + j];
            for (ptrdiff_t c = 0; c < k && !squares; c++) {
                const float scale = scales[at + c], offset = offsets[at + c];
                SD_KEEP_LOOP
                for (int j = 0; j < SD_LANES; j++) {
                    const float value = box[c * SD_LANES + j] * scale + offset;
                    best[j] = value > best[j] ? value : best[j];
                }
            }
        }
    }
    memcpy(maxima, best, sizeof best);
}

#define SD_BOX_ARGUMENTS                                                                    \
    const sd_axis *first, const sd_axis *second, ptrdiff_t n, ptrdiff_t k,                  \
        const float *columns, const float *weights, const float *scales,                    \
        const float *offsets, const float *shares, int two_sided, float *work,              \
        float *maxima, double *squares
#define SD_BOX_CALL \
    first, second, n, k, columns, weights, scales, offsets, shares, two_sided, work, maxima, squares

SD_TARGET("avx2") static void sd_boxes_avx2(SD_BOX_ARGUMENTS) { sd_boxes(SD_BOX_CALL); }

static void sd_box_draws(SD_BOX_ARGUMENTS, int portable) {
    if (!portable && SD_SUPPORTS("avx2"))
        sd_boxes_avx2(SD_BOX_CALL);
    else
        sd_boxes(SD_BOX_CALL);
}

#endif
