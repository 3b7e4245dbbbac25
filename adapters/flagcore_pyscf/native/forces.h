/* Nuclear derivatives of Σ d_abcd (ab|cd), for one bra and a batch of four kets. No derivative integral is formed.
 *
 * The expansion E of a pair depends on A − B alone, and R on the centres P and Q alone. So
 * ∂/∂A = (a/p) ∂/∂P + ∂/∂(A − B), where ∂/∂P = −∂/∂Q raises an index of R. */

/* What a `PairClass` needs beside its own fields, as `PairSlopes` in shell_pairs.py. The terms go by Hermite
 * function, each with its function pair in `rows`, and with E and its three derivatives by A − B. */
typedef struct {
    const int32_t *starts, *rows;
    const vector (*expansion)[4], *fractions;
} PairSlopes;

typedef struct {
    vector x[3];
} Force;

/* A batch of kets for `count` densities. `pair` holds d[density][ab][cd], and `forces` those on the kets' first
 * shells, then on both together. */
typedef struct {
    Kets kets;
    PairClass raised;
    const PairSlopes *slopes;
    int count;
    size_t block;
    const vector *fractions;
    vector (*expansion)[4], *pair, *hermite;
    Force (*forces)[2];
    void *memory;
} MovingKets;

static void close_moving(MovingKets *moving) { free(moving->kets.memory), free(moving->memory); }

static int open_moving(MovingKets *moving, const PairClass *ket, const PairSlopes *slopes, const PairClass *bras,
                       int classes, int count) {
    size_t rows = 0;
    for (int k = 0; k < classes; k++) rows = most(rows, bras[k].first * bras[k].second);
    *moving = (MovingKets){.raised = *ket, .slopes = slopes, .count = count, .block = rows * ket->first * ket->second};
    moving->raised.momentum++;
    size_t sizes[] = {4 * ket->longest * ket->terms, count * moving->block, rows * ket->hermites, 6 * count}, bytes = 0;
    for (int k = 0; k < 4; k++) bytes += lines(sizes[k] * sizeof(vector));
    char *rest = moving->memory = aligned_alloc(64, bytes);
    if (!rest || !open_class(&moving->kets, &moving->raised, bras, classes)) return free(rest), 0;
    moving->expansion = take(&rest, sizes[0] * sizeof(vector));
    moving->pair = take(&rest, sizes[1] * sizeof(vector));
    moving->hermite = take(&rest, sizes[2] * sizeof(vector));
    moving->forces = take(&rest, sizes[3] * sizeof(vector));
    return 1;
}

static void open_moving_batch(MovingKets *moving, int batch) {
    const PairClass *ket = &moving->raised;
    const vector(*expansion)[4] = moving->slopes->expansion + (size_t)ket->starts[batch] * ket->terms;
    open_batch(&moving->kets, batch, splat(1));
    moving->fractions = moving->slopes->fractions + ket->starts[batch];
    for (int k = 0, j = 0; k < moving->kets.count; k++)
        for (int h = 0; h < ket->hermites; h++) {
            const int32_t *tuv = ket->powers + 3 * h;
            const double sign = (tuv[0] + tuv[1] + tuv[2]) % 2 ? -1 : 1;
            for (; j < k * ket->terms + moving->slopes->starts[h + 1]; j++)
                UNROLLED for (int x = 0; x < 4; x++) moving->expansion[j][x] = sign * expansion[j][x];
        }
    memset(moving->forces, 0, moving->count * sizeof(*moving->forces));
}

/* Add the forces on the kets to `forces`[density][shell], which has so many `shells`. */
static void close_moving_batch(const MovingKets *moving, int batch, Force *forces, int64_t shells) {
    const int32_t(*own)[LANES] = moving->raised.shells[batch];
    for (int n = 0; n < moving->count; n++, forces += shells)
        for (int x = 0; x < 3; x++)
            for (int lane = 0; lane < LANES; lane++) {
                double first = moving->forces[n][0].x[x][lane], both = moving->forces[n][1].x[x][lane];
                forces[own[0][lane]].x[x][lane] += first, forces[own[1][lane]].x[x][lane] += both - first;
            }
}

/* hermite[ab][k] = Σ d[ab][cd] E^cd_k for `width` rows ab, and the derivative by C − D from half[k][ab]. */
INLINE void ket_slopes(const int width, const MovingKets *moving, const vector (*expansion)[4], const vector *pair,
                       const vector *half, int rows, vector *hermite, Force *apart) {
    const PairClass *ket = &moving->raised;
    const int columns = ket->first * ket->second, hermites = ket->hermites;
    const int32_t *starts = moving->slopes->starts, *of_term = moving->slopes->rows;
    Force sum = *apart;
    for (int h = 0, j = 0; h < hermites; h++, half += rows) {
        vector sums[5];
        UNROLLED for (int k = 0; k < width; k++) sums[k] = splat(0);
        for (; j < starts[h + 1]; j++) {
            const vector *column = pair + of_term[j];
            vector potential = splat(0);
            UNROLLED for (int k = 0; k < width; k++)
                sums[k] += expansion[j][0] * column[k * columns], potential += column[k * columns] * half[k];
            UNROLLED for (int x = 0; x < 3; x++) sum.x[x] += expansion[j][x + 1] * potential;
        }
        UNROLLED for (int k = 0; k < width; k++) hermite[k * hermites + h] = sums[k];
    }
    *apart = sum;
}

/* For one primitive of the bra and `width` Hermite functions of the kets: the derivatives by P, and unless the
 * bra is on `one_centre`, by A − B. */
INLINE void bra_slopes(const int width, const int one_centre, const PairClass *bra, const PairSlopes *slopes,
                       const double (*expansion)[4][LANES], const char *cube, const int64_t *own,
                       const int64_t *places, const int64_t *raise, const vector *hermite, int hermites,
                       Force *centre, Force *apart) {
    Force sum = *apart;
    for (int h = 0, j = 0; h < bra->hermites; h++) {
        const char *from = cube + own[h];
        vector sums[5];
        UNROLLED for (int k = 0; k < width; k++) sums[k] = splat(0);
        for (; j < slopes->starts[h + 1]; j++) {
            const vector *row = hermite + slopes->rows[j] * hermites;
            vector potential = splat(0);
            UNROLLED for (int k = 0; k < width; k++) {
                sums[k] += expansion[j][0][0] * row[k];
                if (!one_centre) potential += row[k] * *(const vector *)(from + places[k]);
            }
            UNROLLED for (int x = 0; x < 3 && !one_centre; x++) sum.x[x] += expansion[j][x + 1][0] * potential;
        }
        UNROLLED for (int x = 0; x < 3; x++) {
            vector raised = splat(0);
            UNROLLED for (int k = 0; k < width; k++) raised += sums[k] * *(const vector *)(from + raise[x] + places[k]);
            centre->x[x] += raised;
        }
    }
    *apart = sum;
}

/* With the densities in `moving->pair`, add to the kets' forces and to those on the bra in `forces`[density][shell].
 * Primitives are screened as in `quartets`. */
static void add_forces(MovingKets *moving, const Meeting *meeting, const PairSlopes *slopes, int batch, int lane,
                       int one_centre, double cutoff, Force *forces, int64_t shells) {
    Kets *kets = &moving->kets;
    const PairClass *bra = meeting->bra, *ket = kets->class;
    const size_t start = bra->starts[batch];
    const Primitive *primitives = bra->primitives + start;
    const char *plain = (const char *)(bra->expansion + start * bra->terms) + 8 * lane;
    const double(*expansion)[4][LANES] = (const void *)((const char *)(slopes->expansion + start * bra->terms) + 8 * lane);
    const int rows = bra->first * bra->second, columns = ket->first * ket->second, hermites = ket->hermites;
    const int L = bra->momentum + ket->momentum, first = bra->shells[batch][0][lane], second = bra->shells[batch][1][lane];
    const int64_t raise[] = {(L + 1) * (L + 1) * sizeof(vector), (L + 1) * sizeof(vector), sizeof(vector)};
    int count = bra->starts[batch + 1] - start;
    cutoff /= count * kets->count;
    for (int k = 0; k < kets->count; k++) {
        while (count && primitives[count - 1].bound[lane] * kets->shares[k] <= cutoff) count--;
        if (!count) break;
        meeting->coulomb(L, primitives, lane, count, kets->primitives + k, kets->cubes);
        expand_bras(kets, meeting, plain, count);
        for (int n = 0; n < moving->count; n++) {
            Force ket_apart = {0}, bra_apart = {0}, on_first = {0}, on_bra = {0};
            for (int row = 0, left; (left = rows - row);) {
#define KET_SLOPES(width)                                                                                           \
    ket_slopes(width, moving, moving->expansion + k * ket->terms, moving->pair + n * moving->block + row * columns, \
               kets->half + row, rows, moving->hermite + row * hermites, &ket_apart),                               \
        row += width
                if (left % 5 == 0 || left > 8) KET_SLOPES(5);
                else if (left % 4 == 0 || left == 7) KET_SLOPES(4);
                else if (left >= 3) KET_SLOPES(3);
                else KET_SLOPES(1);
            }
            for (int j = 0; j < count; j++) {
                Force centre = {0};
                for (int h = 0, left; (left = hermites - h);) {
#define BRA_SLOPES(width, fixed)                                                                                     \
    bra_slopes(width, fixed, bra, slopes, expansion + j * bra->terms, (const char *)(kets->cubes + j * cube_size(L)), \
               meeting->own, meeting->places + h, raise, moving->hermite + h, hermites, &centre, &bra_apart)
#define EITHER(width) (one_centre ? BRA_SLOPES(width, 1) : BRA_SLOPES(width, 0)), h += width
                    if (left >= 5) EITHER(5);
                    else if (left == 4) EITHER(4);
                    else EITHER(1);
                }
                const double fraction = slopes->fractions[start + j][lane];
                UNROLLED for (int x = 0; x < 3; x++) on_first.x[x] += fraction * centre.x[x], on_bra.x[x] += centre.x[x];
            }
            UNROLLED for (int x = 0; x < 3; x++) {
                vector own = on_first.x[x] + bra_apart.x[x];
                forces[n * shells + first].x[x] += own, forces[n * shells + second].x[x] += on_bra.x[x] - own;
                moving->forces[n][0].x[x] += ket_apart.x[x] - moving->fractions[k] * on_bra.x[x];
                moving->forces[n][1].x[x] -= on_bra.x[x];
            }
        }
    }
}

/* The largest of the first `size` elements of any density, in each lane. */
static vector largest_weights(const MovingKets *moving, int size) {
    vector top = splat(0);
    for (int n = 0; n < moving->count; n++)
        for (const vector *d = moving->pair + n * moving->block, *end = d + size; d < end; d++)
            top = maximum(top, maximum(*d, -*d));
    return top;
}
