/* Sums of products of indicators, each less its mean over the row's neighbours.
 *
 * The rows are sorted so that a row's neighbourhood is a run [start, stop) that holds the row. With
 * w rows in it, c of them inside the rectangle, the residual is (w 1_i - c) / (w - 1). The counts c
 * slide with the run, for a tile of points at once; every loop over the tile vectorises.
 */
#ifndef SD_RESIDUALS_H
#define SD_RESIDUALS_H

#include <stddef.h>
#include <string.h>

#include "cpu.h"

#define SD_TILE 64

/* The variables come in the order Y, X. `low` and `high` have SD_TILE entries for each. */
typedef struct {
    const int *codes;
    ptrdiff_t n;
    int n_y, n_x;
    const int *start, *stop;
    const int *low, *high, *first, *last;
    int from, to;       /* the rows that some point of the tile sums over */
    double *total;      /* SD_TILE sums */
    const float *signs; /* null where no folded products are wanted */
    float *folded;      /* n_folds lines of SD_TILE; row i adds to line i mod n_folds */
    int n_folds;
} sd_tile;

/* Adds `weight` for each point whose intervals of the variables [from, to) hold the row. */
SD_INLINE void sd_add_row(int *SD_RESTRICT counts, const sd_tile *t, int from, int to, int row,
                          int weight) {
    int share[SD_TILE];
    for (int p = 0; p < SD_TILE; p++) share[p] = weight;
    for (int v = from; v < to; v++) {
        const int code = t->codes[v * t->n + row];
        const int *low = t->low + v * SD_TILE, *high = t->high + v * SD_TILE;
        for (int p = 0; p < SD_TILE; p++) share[p] &= -((low[p] <= code) & (code < high[p]));
    }
    for (int p = 0; p < SD_TILE; p++) counts[p] += share[p];
}

SD_INLINE void sd_slide(const sd_tile *t, int n_y, int n_x) {
    int count_y[SD_TILE] = {0}, count_x[SD_TILE] = {0}, y[SD_TILE], x[SD_TILE];
    double total[SD_TILE] = {0}, product[SD_TILE];
    int start = t->from, stop = t->from;
    for (int i = t->from; i < t->to; i++) {
        while (start != t->start[i] || stop != t->stop[i]) {
            int row, weight;
            if (stop < t->stop[i]) row = stop++, weight = 1;
            else if (start > t->start[i]) row = --start, weight = 1;
            else if (start < t->start[i]) row = start++, weight = -1;
            else row = --stop, weight = -1;
            sd_add_row(count_y, t, 0, n_y, row, weight);
            sd_add_row(count_x, t, n_y, n_y + n_x, row, weight);
        }
        const int w = stop - start;
        if (w < 2) continue;
        /* Both residuals come out with the wrong sign, which their product does not see. */
        for (int p = 0; p < SD_TILE; p++) y[p] = count_y[p], x[p] = count_x[p];
        sd_add_row(y, t, 0, n_y, i, -w);
        sd_add_row(x, t, n_y, n_y + n_x, i, -w);
        for (int p = 0; p < SD_TILE; p++) y[p] &= -((t->first[p] <= i) & (i < t->last[p]));
        const double scale = 1.0 / ((double)(w - 1) * (w - 1));
        for (int p = 0; p < SD_TILE; p++) total[p] += product[p] = scale * y[p] * x[p];
        if (t->signs) {
            float *SD_RESTRICT line = t->folded + (ptrdiff_t)(i % t->n_folds) * SD_TILE;
            const float sign = t->signs[i];
            for (int p = 0; p < SD_TILE; p++) line[p] += sign * (float)product[p];
        }
    }
    memcpy(t->total, total, sizeof total);
}

#define SD_SLIDE_PATH(name, target)                                                                \
    target static void sd_slide_##name(sd_tile t) {                                                \
        if (t.n_y + t.n_x == 2) sd_slide(&t, 1, 1);                                                \
        else sd_slide(&t, t.n_y, t.n_x);                                                           \
    }

SD_SLIDE_PATH(portable, SD_TARGET("sse2"))
SD_SLIDE_PATH(avx2, SD_TARGET("avx2"))
SD_SLIDE_PATH(avx512, SD_TARGET("avx512f,avx512dq,avx512bw,avx512vl"))

/* `widest` caps the instructions: 0 is portable C, 1 is AVX2 and 2 is AVX-512. */
static void sd_sum_products(const sd_tile *t, int widest) {
    if (widest >= 2 && SD_SUPPORTS("avx512dq") && SD_SUPPORTS("avx512bw")) sd_slide_avx512(*t);
    else if (widest >= 1 && SD_SUPPORTS("avx2")) sd_slide_avx2(*t);
    else sd_slide_portable(*t);
}

#endif
