/* Passes over the two-electron integrals: Coulomb and exchange matrices, and three-index integrals.
 *
 * Each function returns zero if it ran out of memory. It takes every `parts`-th batch of kets, so that
 * threads can share a pass, and returns early once `*stop` is set. */
#include "quartets.h"

/* Densities and their Coulomb matrices as [batch][function pair][lane][vector of four densities]. */
typedef struct {
    int64_t vectors;
    const vector *densities, *bounds;
    vector *results;
} Coulomb;

/* Square densities, their largest element for each pair of shells, and Y for K = Y + Yᵀ. */
typedef struct {
    int64_t count, functions, shells;
    const int32_t *offsets;
    const double *densities, *bounds;
    double *results;
} Exchange;

INLINE void tile(const int height, const int width, int depth, const double *a, int row, int step, const vector *b,
                 int b_step, vector *c, int c_step) {
    vector sums[4][3];
    UNROLLED for (int i = 0; i < height; i++) UNROLLED for (int j = 0; j < width; j++) sums[i][j] = c[i * c_step + j];
    for (int k = 0; k < depth; k++, a += step, b += b_step)
        UNROLLED for (int i = 0; i < height; i++) UNROLLED for (int j = 0; j < width; j++) sums[i][j] += a[i * row] * b[j];
    UNROLLED for (int i = 0; i < height; i++) UNROLLED for (int j = 0; j < width; j++) c[i * c_step + j] = sums[i][j];
}

INLINE void panel(const int width, int rows, int depth, const double *a, int row, int step, const vector *b,
                  int b_step, vector *c, int c_step) {
    int i = 0;
    for (; i + 4 <= rows; i += 4) tile(4, width, depth, a + i * row, row, step, b, b_step, c + i * c_step, c_step);
    for (; i < rows; i++) tile(1, width, depth, a + i * row, row, step, b, b_step, c + i * c_step, c_step);
}

/* c[i][:] += Σ_k a[i · row + k · step] b[k][:] */
INLINE void multiply(int vectors, int rows, int depth, const double *a, int row, int step, const vector *b,
                     int b_step, vector *c, int c_step) {
    int j = 0;
    for (; j + 3 <= vectors; j += 3) panel(3, rows, depth, a, row, step, b + j, b_step, c + j, c_step);
    if (vectors - j == 2) panel(2, rows, depth, a, row, step, b + j, b_step, c + j, c_step);
    if (vectors - j == 1) panel(1, rows, depth, a, row, step, b + j, b_step, c + j, c_step);
}

static void add_coulomb(const Coulomb *set, const vector *values, int rows, int columns, size_t bra, size_t ket) {
    const int n = set->vectors, depth = LANES * columns;
    const double *a = (const double *)values;
    multiply(n, rows, depth, a, depth, 1, set->densities + ket * n, n, set->results + bra * n, LANES * n);
    multiply(n, depth, rows, a, 1, depth, set->densities + bra * n, LANES * n, set->results + ket * n, n);
}

/* Rows of `density` and `sums` hold the kets' functions c and then d. This is for `width` of the d, from `skip`. */
INLINE void exchange_columns(const int width, int skip, const PairClass *bra, const PairClass *ket,
                             const vector *values, const vector *density, vector *sums, int first, int second) {
    const int nc = ket->first, nd = ket->second, length = nc + nd;
    for (int a = first * length, i = 0; i < bra->first; i++, a += length)
        for (int b = second * length, j = 0; j < bra->second; j++, b += length) {
            vector ad[5], bd[5];
            UNROLLED for (int d = 0; d < width; d++) ad[d] = bd[d] = splat(0);
            for (int c = 0; c < nc; c++, values += nd) {
                vector ac = splat(0), bc = splat(0), from_a = density[a + c], from_b = density[b + c];
                UNROLLED for (int d = 0; d < width; d++) {
                    vector value = values[skip + d];
                    ac += value * density[b + nc + skip + d], bc += value * density[a + nc + skip + d];
                    ad[d] += value * from_b, bd[d] += value * from_a;
                }
                sums[a + c] += ac, sums[b + c] += bc;
            }
            UNROLLED for (int d = 0; d < width; d++) sums[a + nc + skip + d] += ad[d], sums[b + nc + skip + d] += bd[d];
        }
}

static void add_exchange(const PairClass *bra, const PairClass *ket, const vector *values, const vector *density,
                         vector *sums, int first, int second) {
    for (int skip = 0, left; (left = ket->second - skip);) {
#define COLUMNS(width) exchange_columns(width, skip, bra, ket, values, density, sums, first, second), skip += width
        if (left >= 5 && left != 6 && left != 7) COLUMNS(5);
        else if (left == 4 || left == 7) COLUMNS(4);
        else if (left >= 3) COLUMNS(3);
        else if (left == 2) COLUMNS(2);
        else COLUMNS(1);
    }
}

/* Copy the kets' rows of the densities into lanes, or add the lanes of `gathered` to their rows of the results. */
static void move_rows(const Exchange *set, const PairClass *ket, int batch, vector *gathered, int back) {
    const size_t n = set->functions, length = ket->first + ket->second;
    for (int k = 0; k < set->count; k++)
        for (size_t c = 0; c < length; c++) {
            int second = c >= (size_t)ket->first;
            size_t at[LANES];
            for (int lane = 0; lane < LANES; lane++)
                at[lane] = (k * n + set->offsets[ket->shells[batch][second][lane]] + c - second * ket->first) * n;
            vector *column = gathered + k * n * length + c;
            const double *from = set->densities;
            for (size_t m = 0; m < n && !back; m++)
                column[m * length] = (vector){from[at[0] + m], from[at[1] + m], from[at[2] + m], from[at[3] + m]};
            for (size_t m = 0; m < n && back; m++) {
                UNROLLED for (int lane = 0; lane < LANES; lane++) set->results[at[lane] + m] += column[m * length][lane];
                column[m * length] = splat(0);
            }
        }
}

/* For each shell, a bound on what these kets and a density give to exchange. The largest is returned. */
static double exchange_weights(const Exchange *set, const PairClass *ket, int batch, double *weights) {
    double top = 0;
    memset(weights, 0, set->shells * sizeof(double));
    for (int k = 0; k < 2 * LANES && set->count; k++) {
        const double *row = set->bounds + ket->shells[batch][k / LANES][k % LANES] * set->shells;
        double bound = ket->bounds[batch][k % LANES];
        for (int shell = 0; shell < set->shells; shell++) weights[shell] = larger(weights[shell], bound * row[shell]);
    }
    for (int shell = 0; shell < set->shells; shell++) top = larger(top, weights[shell]);
    return top;
}

typedef struct {
    const Coulomb *coulomb;
    const Exchange *exchange;
    double threshold, *weights;
    vector *density, *sums;
} Pass;

/* One batch of kets with every bra up to it. */
static void contract_batch(const Pass *pass, Kets *kets, int classes, int batch) {
    const PairClass *ket = kets->class;
    const Exchange *exchange = pass->exchange;
    const int columns = ket->first * ket->second;
    const size_t ket_at = ket->first_function + (size_t)batch * LANES * columns;
    const size_t stride = exchange->functions * (ket->first + ket->second);
    const double threshold = pass->threshold, bound = largest(ket->bounds[batch]);
    const double heaviest = exchange_weights(exchange, ket, batch, pass->weights);
    double own[2];
    int opened = 0, gathered = 0;
    for (int k = 0; k < 2; k++) own[k] = largest(ket->bounds[batch] * pass->coulomb[k].bounds[ket->first_batch + batch]);
    for (const Meeting *meeting = kets->meetings; meeting < kets->meetings + classes; meeting++) {
        const PairClass *bra = meeting->bra;
        const int rows = bra->first * bra->second, last = bra == ket ? batch : bra->batches - 1;
        for (int other = 0; other <= last; other++) {
            vector bounds = bra->bounds[other], coulomb[2];
            for (int k = 0; k < 2; k++)
                coulomb[k] = maximum(splat(own[k]), bound * pass->coulomb[k].bounds[bra->first_batch + other]);
            vector either = maximum(coulomb[0], coulomb[1]);
            if (!any(bounds * maximum(either, splat(heaviest)) > threshold)) continue;
            for (int lane = 0; lane < LANES; lane++) {
                int first = bra->shells[other][0][lane], second = bra->shells[other][1][lane];
                double exchanged = larger(pass->weights[first], pass->weights[second]);
                double weight = larger(exchanged, either[lane]);
                if (bounds[lane] * weight <= threshold) continue;
                if (!opened++) open_batch(kets, batch, splat(1));
                if (!quartets(kets, meeting, other, lane, threshold / weight)) continue;
                /* Within a batch each quartet comes in both orders. */
                for (int k = 0; bra == ket && other == batch && k < rows * columns; k++) kets->values[k] *= 0.5;
                size_t bra_at = bra->first_function + (size_t)other * LANES * rows + lane;
                for (int k = 0; k < 2; k++)
                    if (bounds[lane] * coulomb[k][lane] > threshold)
                        add_coulomb(pass->coulomb + k, kets->values, rows, columns, bra_at, ket_at);
                if (bounds[lane] * exchanged <= threshold) continue;
                if (!gathered++) move_rows(exchange, ket, batch, pass->density, 0);
                for (int k = 0; k < exchange->count; k++)
                    add_exchange(bra, ket, kets->values, pass->density + k * stride, pass->sums + k * stride,
                                 exchange->offsets[first], exchange->offsets[second]);
            }
        }
    }
    if (gathered) move_rows(exchange, ket, batch, pass->sums, 1);
}

/* Add to the results of two sets of Coulomb densities, which are screened apart, and of `exchange`. */
int contract(const PairClass *classes, int64_t count, const Coulomb *coulomb, const Exchange *exchange,
             double threshold, int64_t part, int64_t parts, const volatile int *stop) {
    size_t size = 0;
    for (int k = 0; k < count; k++)
        size = most(size, exchange->count * exchange->functions * (classes[k].first + classes[k].second));
    size_t bytes = lines(2 * size * sizeof(vector) + exchange->shells * sizeof(double));
    vector *memory = aligned_alloc(64, bytes);
    if (!memory) return 0;
    memset(memory, 0, bytes);
    Pass pass = {coulomb, exchange, threshold, (double *)(memory + 2 * size), memory, memory + size};
    int k = 0;
    for (; k < count; k++) {
        const PairClass *ket = classes + k;
        int batch = (part + ket->first_batch * (parts - 1)) % parts;
        Kets kets;
        if (batch >= ket->batches) continue;
        if (!open_class(&kets, ket, classes, k + 1)) break;
        for (; batch < ket->batches && !*stop; batch += parts) contract_batch(&pass, &kets, k + 1, batch);
        free(kets.memory);
    }
    free(memory);
    return k == count;
}

/* out[row][P] = (P|cd) for the batches of `ket` from `begin` to `end`. Each function pair has a row in `rows`,
 * or −1. The first shells of `bras` are the auxiliary ones, whose functions begin at `offsets`. */
int three_index(const PairClass *bras, int64_t count, const int32_t *offsets, const PairClass *ket, int64_t begin,
                int64_t end, const int32_t *rows, double threshold, double *out, int64_t length) {
    const int columns = ket->first * ket->second;
    Kets kets;
    if (!open_class(&kets, ket, bras, count)) return 0;
    for (int batch = begin; batch < end; batch++, rows += LANES * columns) {
        vector scale; /* undoes the weight of a shell's pair with itself */
        for (int lane = 0; lane < LANES; lane++) scale[lane] = 1 + (ket->shells[batch][0][lane] == ket->shells[batch][1][lane]);
        open_batch(&kets, batch, scale);
        double cutoff = threshold / largest(ket->bounds[batch]);
        for (const Meeting *meeting = kets.meetings; meeting < kets.meetings + count; meeting++)
            for (int other = 0; other < meeting->bra->batches * LANES; other++) {
                if (!quartets(&kets, meeting, other / LANES, other % LANES, cutoff)) continue;
                double *first = out + offsets[meeting->bra->shells[other / LANES][0][other % LANES]];
                const double *values = (const double *)kets.values;
                for (int k = 0; k < LANES * columns; k++)
                    for (int p = 0; rows[k] >= 0 && p < meeting->bra->first; p++)
                        first[rows[k] * length + p] = values[p * LANES * columns + k];
            }
    }
    free(kets.memory);
    return 1;
}

#include "gradient_passes.h"
