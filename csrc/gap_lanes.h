/* Coarse curves and bounds on their gaps, for SD_LANES draws at once. See gap_lanes.pxi. */
#ifndef SD_GAP_LANES_H
#define SD_GAP_LANES_H

#include <stddef.h>
#include <string.h>

#include "cpu.h"

#define SD_LANES 16
#define SD_EACH_LANE SD_KEEP_LOOP for (int j = 0; j < SD_LANES; j++)

/* Node c of a coarse curve lies at `nodes[c]`, which is knot c * stride or the last one. */
typedef struct {
    const double *positions, *nodes, *centres;
    const int *knots, *ends;
    ptrdiff_t n_knots, n_nodes, stride, n_events, n_thresholds;
    /* The rest have lanes: for each event; for each knot, of the events so far and of them all; */
    const double *sizes;
    double *kinks, *total;
    /* for each threshold and node; and for each threshold. */
    double *levels, *errors, *upper;
} sd_lanes;

SD_INLINE void sd_events(const sd_lanes *p, double *kinks, ptrdiff_t first, ptrdiff_t stop) {
    for (ptrdiff_t e = first; e < stop; e++) {
        double *SD_RESTRICT to = kinks + (ptrdiff_t)p->knots[e] * SD_LANES;
        const double *SD_RESTRICT from = p->sizes + e * SD_LANES;
        SD_EACH_LANE to[j] += from[j];
    }
}

/* Within a cell, the curve strays from its chord by at most a quarter of the width times the
   range of its slopes. It may do so upward in one cell and downward in another. */
SD_INLINE void sd_coarsen(const sd_lanes *p, double centre, double *SD_RESTRICT levels,
                          double *SD_RESTRICT errors) {
    const double *kinks = p->kinks, *total = p->total, *u = p->positions;
    double slope[SD_LANES], level[SD_LANES], least[SD_LANES], most[SD_LANES];
    SD_EACH_LANE slope[j] = level[j] = levels[j] = errors[j] = 0;
    for (ptrdiff_t c = 1, k = 0; c < p->n_nodes; c++) {
        const ptrdiff_t stop = c + 1 < p->n_nodes ? c * p->stride : p->n_knots - 1;
        const double half = (p->nodes[c] - p->nodes[c - 1]) / 2;
        SD_EACH_LANE least[j] = 1e308, most[j] = -1e308;
        for (; k < stop; k++, kinks += SD_LANES, total += SD_LANES) {
            const double width = u[k + 1] - u[k];
            SD_EACH_LANE {
                slope[j] += kinks[j] - centre * total[j];
                level[j] += slope[j] * width;
                least[j] = slope[j] < least[j] ? slope[j] : least[j];
                most[j] = slope[j] > most[j] ? slope[j] : most[j];
            }
        }
        SD_EACH_LANE {
            const double error = (most[j] - least[j]) * half;
            errors[j] = error > errors[j] ? error : errors[j];
            levels[c * SD_LANES + j] = level[j];
        }
    }
}

/* Adding a line to a curve leaves its gap alone, and taking a concave curve away cannot lower it.
   So with B the curve less its chord, the gap is at most the range of B - c u (1 - u) for any
   c >= 0. The c here makes the two meet at the middle node. */
SD_INLINE void sd_bound(const sd_lanes *p, const double *levels, double *SD_RESTRICT upper) {
    const double *last = levels + (p->n_nodes - 1) * SD_LANES, middle = p->nodes[p->n_nodes / 2];
    const double scale = middle < 1 ? 1 / (middle * (1 - middle)) : 0;
    double bend[SD_LANES], least[SD_LANES], most[SD_LANES];
    SD_EACH_LANE {
        const double height = levels[p->n_nodes / 2 * SD_LANES + j] - middle * last[j];
        bend[j] = (height > 0 ? height : 0) * scale;
        least[j] = most[j] = 0;
    }
    for (ptrdiff_t c = 1; c + 1 < p->n_nodes; c++) {
        const double u = p->nodes[c], hump = u * (1 - u);
        SD_EACH_LANE {
            const double rest = levels[c * SD_LANES + j] - u * last[j] - hump * bend[j];
            least[j] = rest < least[j] ? rest : least[j];
            most[j] = rest > most[j] ? rest : most[j];
        }
    }
    SD_EACH_LANE upper[j] = most[j] - least[j];
}

SD_INLINE void sd_advance(const sd_lanes *p, ptrdiff_t t) {
    if (!t) memset(p->kinks, 0, p->n_knots * SD_LANES * sizeof(double));
    sd_events(p, p->kinks, t ? p->ends[t - 1] : 0, p->ends[t]);
}

/* Take the kinks on to threshold t from the one before; or with t < 0, fill in all the rest. */
SD_INLINE void sd_step(const sd_lanes p, ptrdiff_t t) {
    if (t >= 0) {
        sd_advance(&p, t);
        return;
    }
    memset(p.total, 0, p.n_knots * SD_LANES * sizeof(double));
    sd_events(&p, p.total, 0, p.n_events);
    for (t = 0; t < p.n_thresholds; t++) {
        double *levels = p.levels + t * p.n_nodes * SD_LANES;
        sd_advance(&p, t);
        sd_coarsen(&p, p.centres[t], levels, p.errors + t * SD_LANES);
        sd_bound(&p, levels, p.upper + t * SD_LANES);
    }
}

SD_TARGET("avx2") static void sd_step_avx2(const sd_lanes *p, ptrdiff_t t) { sd_step(*p, t); }
SD_TARGET("avx512f") static void sd_step_avx512(const sd_lanes *p, ptrdiff_t t) { sd_step(*p, t); }

/* `widest` caps the instructions: 0 is portable C, 1 is AVX2 and 2 is AVX-512. */
static void sd_gap_step(const sd_lanes *p, ptrdiff_t t, int widest) {
    if (widest >= 2 && SD_SUPPORTS("avx512f"))
        sd_step_avx512(p, t);
    else if (widest >= 1 && SD_SUPPORTS("avx2"))
        sd_step_avx2(p, t);
    else
        sd_step(*p, t);
}

#endif
