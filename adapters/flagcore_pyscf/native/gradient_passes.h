/* Passes that give nuclear derivatives, with the conventions of repulsion.c, which includes this last. */
#include "forces.h"

/* The part U Vᵀ + V Uᵀ of a pair density. `values` are [function pair][U, V], each of `rank` columns, and
 * `bounds` [batch][U, V] their largest norms in each pair of shells. */
typedef struct {
    int64_t rank;
    const double *values;
    const vector (*bounds)[2];
} Factors;

/* Two parts that are screened apart, and the matrices F_k of Σ F_k[a][c] F_l[b][d] + F_k[a][d] F_l[b][c], where
 * l is k with its last bit flipped. */
typedef struct {
    Factors factors[2];
    Exchange exchange;
} PairDensity;

/* The kets' rows of one density: [V, U][cd] for each part, and those of `move_rows`. */
typedef struct {
    vector *factors[2], *exchange;
} KetRows;

static void gather_rows(const PairDensity *density, const PairClass *ket, int batch, const KetRows *rows) {
    const int columns = ket->first * ket->second;
    for (int part = 0; part < 2; part++) {
        const int64_t rank = density->factors[part].rank;
        const double *values = density->factors[part].values + (ket->first_function + (size_t)batch * LANES * columns) * 2 * rank;
        for (int column = 0; column < columns; column++)
            for (int lane = 0; lane < LANES; lane++, values += 2 * rank)
                for (int k = 0; k < rank; k++) {
                    rows->factors[part][k * columns + column][lane] = values[rank + k];
                    rows->factors[part][(rank + k) * columns + column][lane] = values[k];
                }
    }
    move_rows(&density->exchange, ket, batch, rows->exchange, 0);
}

static void add_exchanged(const PairClass *bra, const PairClass *ket, const vector *one, const vector *other,
                          int first, int second, vector *pair) {
    const int nc = ket->first, nd = ket->second, length = nc + nd;
    for (int a = first * length; a < (first + bra->first) * length; a += length)
        for (int b = second * length; b < (second + bra->second) * length; b += length)
            for (int c = 0; c < nc; c++) {
                const vector one_a = one[a + c], one_b = one[b + c], other_a = other[a + c], other_b = other[b + c];
                for (int d = nc; d < length; d++, pair++)
                    *pair += one_a * other[b + d] + other_a * one[b + d] + (one_b * other[a + d] + other_b * one[a + d]);
            }
}

/* A bound on one part, in each lane of the kets. */
INLINE vector part_bound(const Factors *factors, int64_t bra, int lane, int64_t ket) {
    return factors->bounds[bra][0][lane] * factors->bounds[ket][1] + factors->bounds[bra][1][lane] * factors->bounds[ket][0];
}

typedef struct {
    const PairSlopes *slopes;
    const PairDensity *densities;
    const int32_t *atoms;
    double threshold;
    KetRows *rows;
    vector (*near)[2]; /* for each shell, the largest exchanged element with the kets' first and second */
    Force *forces;
} GradientPass;

/* Fill `moving->pair`. A part is left out where its bound times `bounds` is under the threshold. */
static void form_pair_densities(const GradientPass *pass, MovingKets *moving, const PairClass *bra, int other, int lane,
                                int batch, vector bounds, int exchanges) {
    const PairClass *ket = &moving->raised;
    const int rows = bra->first * bra->second, columns = ket->first * ket->second;
    const size_t at = bra->first_function + (size_t)other * LANES * rows + lane;
    for (int n = 0; n < moving->count; n++) {
        const Exchange *exchange = &pass->densities[n].exchange;
        const size_t stride = exchange->functions * (ket->first + ket->second);
        vector *pair = moving->pair + n * moving->block;
        for (int k = 0; k < rows * columns; k++) pair[k] = splat(0);
        for (int part = 0; part < 2; part++) {
            const Factors *factors = pass->densities[n].factors + part;
            const int depth = 2 * factors->rank;
            if (any(bounds * part_bound(factors, bra->first_batch + other, lane, ket->first_batch + batch) > pass->threshold))
                multiply(columns, rows, depth, factors->values + at * depth, LANES * depth, 1, pass->rows[n].factors[part],
                         columns, pair, columns);
        }
        for (int k = 0; exchanges && k < exchange->count; k += 2)
            add_exchanged(bra, ket, pass->rows[n].exchange + k * stride, pass->rows[n].exchange + (k + 1) * stride,
                          exchange->offsets[bra->shells[other][0][lane]], exchange->offsets[bra->shells[other][1][lane]], pair);
    }
}

/* One batch of kets with every bra up to it. */
static void gradient_batch(const GradientPass *pass, MovingKets *moving, const PairClass *own, int classes, int batch) {
    const Exchange *exchange = &pass->densities->exchange; /* its bounds are those of all densities */
    const int32_t(*shells)[LANES] = own->shells[batch];
    for (int shell = 0; shell < exchange->shells; shell++)
        for (int k = 0; k < 2 * LANES; k++)
            pass->near[shell][k / LANES][k % LANES] = exchange->bounds[shells[k / LANES][k % LANES] * exchange->shells + shell];
    int opened = 0;
    for (int index = 0; index < classes; index++) {
        const Meeting *meeting = moving->kets.meetings + index;
        const PairClass *bra = meeting->bra;
        const int size = bra->first * bra->second * own->first * own->second;
        for (int other = 0; other <= (bra == own ? batch : bra->batches - 1); other++)
            for (int lane = 0; lane < LANES; lane++) {
                const int first = bra->shells[other][0][lane], second = bra->shells[other][1][lane];
                const vector bounds = bra->bounds[other][lane] * own->bounds[batch];
                const vector exchanged = pass->near[first][0] * pass->near[second][1] + pass->near[first][1] * pass->near[second][0];
                vector weight = exchanged;
                for (int k = 0; k < 2 * moving->count; k++)
                    weight = maximum(weight, part_bound(pass->densities[k / 2].factors + k % 2, bra->first_batch + other, lane,
                                                        own->first_batch + batch));
                if (!any(bounds * weight > pass->threshold)) continue;
                if (!opened++) {
                    open_moving_batch(moving, batch);
                    for (int n = 0; n < moving->count; n++) gather_rows(pass->densities + n, own, batch, pass->rows + n);
                }
                form_pair_densities(pass, moving, bra, other, lane, batch, bounds, any(bounds * exchanged > pass->threshold));
                /* Within a batch each quartet comes in both orders. */
                for (int n = 0; bra == own && other == batch && n < moving->count; n++)
                    for (int k = 0; k < size; k++) moving->pair[n * moving->block + k] *= 0.5;
                const double heaviest = largest(own->bounds[batch] * largest_weights(moving, size));
                if (bra->bounds[other][lane] * heaviest > pass->threshold)
                    add_forces(moving, meeting, pass->slopes + index, other, lane, pass->atoms[first] == pass->atoms[second],
                               pass->threshold / heaviest, pass->forces, exchange->shells);
            }
    }
    if (opened) close_moving_batch(moving, batch, pass->forces, exchange->shells);
}

/* Add an eighth of the derivatives of Σ d (ab|cd) to `forces`[density][shell][axis][lane]. */
int gradients(const PairClass *classes, const PairSlopes *slopes, int64_t count, const PairDensity *densities,
              int64_t many, const int32_t *atoms, double threshold, Force *forces, int64_t part, int64_t parts,
              const volatile int *stop) {
    size_t columns = 0, length = 0, vectors = 2 * densities->exchange.shells;
    for (int k = 0; k < count; k++) {
        columns = most(columns, classes[k].first * classes[k].second);
        length = most(length, densities->exchange.functions * (classes[k].first + classes[k].second));
    }
    for (const PairDensity *each = densities; each < densities + many; each++)
        vectors += 2 * columns * (each->factors[0].rank + each->factors[1].rank) + each->exchange.count * length;
    vector *memory = aligned_alloc(64, lines(vectors * sizeof(vector) + many * sizeof(KetRows)));
    if (!memory) return 0;
    GradientPass pass = {slopes, densities, atoms, threshold, (KetRows *)(memory + vectors), (void *)memory, forces};
    vector *rest = memory + 2 * densities->exchange.shells;
    for (int n = 0; n < many; n++) {
        for (int k = 0; k < 2; k++) pass.rows[n].factors[k] = rest, rest += 2 * columns * densities[n].factors[k].rank;
        pass.rows[n].exchange = rest, rest += densities[n].exchange.count * length;
    }
    int k = 0;
    for (; k < count; k++) {
        const PairClass *ket = classes + k;
        int batch = (part + ket->first_batch * (parts - 1)) % parts;
        MovingKets moving;
        if (batch >= ket->batches) continue;
        if (!open_moving(&moving, ket, slopes + k, classes, k + 1, many)) break;
        for (; batch < ket->batches && !*stop; batch += parts) gradient_batch(&pass, &moving, ket, k + 1, batch);
        close_moving(&moving);
    }
    free(memory);
    return k == count;
}

/* Auxiliary shells as bras, and the weights [P][μ][ν] of the `length` functions P from `begin` on. */
typedef struct {
    int64_t classes, begin, length, functions;
    const PairClass *bras;
    const PairSlopes *slopes;
    const int32_t *offsets;
    const double *weights;
    Force *forces; /* by shell, after one more for the constant in each product */
} Auxiliary;

static void three_index_batch(const Auxiliary *set, MovingKets *moving, const int32_t *offsets, int batch, double threshold) {
    const PairClass *ket = &moving->raised;
    const size_t n = set->functions, columns = ket->first * ket->second;
    size_t at[LANES];
    for (int lane = 0; lane < LANES; lane++) at[lane] = offsets[ket->shells[batch][0][lane]] * n + offsets[ket->shells[batch][1][lane]];
    for (int index = 0; index < set->classes; index++) {
        const PairClass *bra = set->bras + index;
        for (int other = 0; other < bra->batches * LANES; other++) {
            const int64_t place = set->offsets[bra->shells[other / LANES][0][other % LANES]] - set->begin;
            const double bound = bra->bounds[other / LANES][other % LANES];
            if (place < 0 || place >= set->length || !bound) continue;
            vector *pair = moving->pair;
            for (int p = 0; p < bra->first; p++)
                for (int c = 0; c < ket->first; c++) {
                    const double *row = set->weights + ((place + p) * n + c) * n;
                    for (int d = 0; d < ket->second; d++)
                        *pair++ = (vector){row[at[0] + d], row[at[1] + d], row[at[2] + d], row[at[3] + d]};
                }
            const double heaviest = largest(ket->bounds[batch] * largest_weights(moving, bra->first * columns));
            if (bound * heaviest > threshold)
                add_forces(moving, moving->kets.meetings + index, set->slopes + index, other / LANES, other % LANES, 1,
                           threshold / heaviest, set->forces + 1, 0);
        }
    }
}

/* Add half the derivatives of Σ weights (P|μν): to the auxiliary forces, and to `forces` by shell. */
int three_index_gradients(const Auxiliary *set, const PairClass *classes, const PairSlopes *slopes, int64_t count,
                          const int32_t *offsets, double threshold, Force *forces) {
    for (int k = 0; k < count; k++) {
        MovingKets moving;
        if (!open_moving(&moving, classes + k, slopes + k, set->bras, set->classes, 1)) return 0;
        for (int batch = 0; batch < classes[k].batches; batch++) {
            open_moving_batch(&moving, batch);
            three_index_batch(set, &moving, offsets, batch, threshold);
            close_moving_batch(&moving, batch, forces, 0);
        }
        close_moving(&moving);
    }
    return 1;
}
