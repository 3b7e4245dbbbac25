/* Contracted integrals (ab|cd) = Σ E^ab_h R_(h+k) (−1)^k E^cd_k, for one bra and a batch of four kets. */
#include <stdlib.h>
#include <string.h>

#include "hermite.h"

/* Pairs of shells of one shape, in batches of four. The fields are those of `PairClass` in shell_pairs.py. */
typedef struct {
    int64_t momentum, first, second, hermites, terms, batches, longest, first_batch, first_function;
    const int32_t *powers, *row_starts, *columns, *starts, (*shells)[2][LANES];
    const Primitive *primitives;
    const vector *expansion, *bounds;
} PairClass;

/* One product of a bra's expansion with R, as offsets in bytes. */
typedef struct {
    int32_t coulomb, expansion;
} Term;

/* What one class of bras needs to meet one class of kets. Each row's terms run over all its primitives.
 * `places` are the offsets in R of the kets' Hermite functions, and `own` those of the bras'. */
typedef struct {
    const PairClass *bra;
    CoulombTerms *coulomb;
    Term *terms;
    int64_t *places, *own;
} Meeting;

/* A batch of kets, with the work space for its integrals. */
typedef struct {
    const PairClass *class;
    Meeting *meetings;
    const Primitive *primitives;
    int count;
    vector *expansion, *cubes, *half, *values;
    double *shares;
    void *memory;
} Kets;

static size_t lines(size_t bytes) { return (bytes + 63) / 64 * 64; }
static size_t most(size_t a, size_t b) { return a > b ? a : b; }
static void *take(char **rest, size_t bytes) { return (*rest += lines(bytes)) - lines(bytes); }

/* Zero if there is no memory. The caller frees `kets->memory`. */
static int open_class(Kets *kets, const PairClass *ket, const PairClass *bras, int count) {
    size_t cubes = 0, rows = 0, bytes = lines(count * sizeof(Meeting));
    for (const PairClass *bra = bras; bra < bras + count; bra++) {
        cubes = most(cubes, bra->longest * cube_size(bra->momentum + ket->momentum));
        rows = most(rows, bra->first * bra->second);
        bytes += lines(bra->longest * bra->terms * sizeof(Term)) + lines((ket->hermites + bra->hermites) * sizeof(int64_t));
    }
    size_t sizes[] = {ket->longest * ket->terms, cubes, rows * ket->hermites, rows * ket->first * ket->second};
    vector **arrays[] = {&kets->expansion, &kets->cubes, &kets->half, &kets->values};
    for (int k = 0; k < 4; k++) bytes += lines(sizes[k] * sizeof(vector));
    char *rest = kets->memory = aligned_alloc(64, bytes + lines(ket->longest * sizeof(double)));
    if (!rest) return 0;
    for (int k = 0; k < 4; k++) *arrays[k] = take(&rest, sizes[k] * sizeof(vector));
    kets->class = ket;
    kets->shares = take(&rest, ket->longest * sizeof(double));
    kets->meetings = take(&rest, count * sizeof(Meeting));
    for (int index = 0; index < count; index++) {
        const PairClass *bra = bras + index;
        int L = bra->momentum + ket->momentum;
        Term *term = take(&rest, bra->longest * bra->terms * sizeof(Term));
        int64_t *places = take(&rest, (ket->hermites + bra->hermites) * sizeof(int64_t)), *own = places + ket->hermites;
        kets->meetings[index] = (Meeting){bra, coulomb_terms(L), term, places, own};
        for (int h = 0; h < bra->hermites; h++) own[h] = place(L, bra->powers + 3 * h) * sizeof(vector);
        for (int h = 0; h < ket->hermites; h++) places[h] = place(L, ket->powers + 3 * h) * sizeof(vector);
        for (int row = 0; row < bra->first * bra->second; row++)
            for (int k = 0; k < bra->longest; k++)
                for (int j = bra->row_starts[row]; j < bra->row_starts[row + 1]; j++, term++) {
                    term->coulomb = (k * cube_size(L) + place(L, bra->powers + 3 * bra->columns[j])) * sizeof(vector);
                    term->expansion = (k * bra->terms + j) * sizeof(vector);
                }
    }
    return 1;
}

static void open_batch(Kets *kets, int batch, vector scale) {
    const PairClass *ket = kets->class;
    kets->primitives = ket->primitives + ket->starts[batch];
    kets->count = ket->starts[batch + 1] - ket->starts[batch];
    const vector *expansion = ket->expansion + (size_t)ket->starts[batch] * ket->terms;
    for (int k = 0; k < kets->count; k++) {
        kets->shares[k] = largest(kets->primitives[k].bound / maximum(ket->bounds[batch], splat(1e-300)));
        for (int j = 0; j < ket->terms; j++) {
            const int32_t *tuv = ket->powers + 3 * ket->columns[j];
            vector sign = (tuv[0] + tuv[1] + tuv[2]) % 2 ? -scale : scale;
            kets->expansion[k * ket->terms + j] = sign * expansion[k * ket->terms + j];
        }
    }
}

/* half[k][ab] = Σ_h E^ab_h R_(h+k), for `width` Hermite functions k of the kets. */
INLINE void expand_bra(const int width, const Meeting *meeting, const char *expansion, int count, const char *cubes,
                       const int64_t *places, vector *half) {
    const PairClass *bra = meeting->bra;
    const int rows = bra->first * bra->second;
    int64_t at[10];
    UNROLLED for (int k = 0; k < width; k++) at[k] = places[k];
    for (int row = 0; row < rows; row++) {
        const Term *term = meeting->terms + bra->row_starts[row] * bra->longest;
        const Term *end = term + (bra->row_starts[row + 1] - bra->row_starts[row]) * count;
        vector sums[10];
        UNROLLED for (int k = 0; k < width; k++) sums[k] = splat(0);
        for (; term < end; term++) {
            vector factor = splat(*(const double *)(expansion + term->expansion));
            const char *cube = cubes + term->coulomb;
            UNROLLED for (int k = 0; k < width; k++) sums[k] += factor * *(const vector *)(cube + at[k]);
        }
        UNROLLED for (int k = 0; k < width; k++) half[k * rows + row] = sums[k];
    }
}

INLINE void expand_bras(Kets *kets, const Meeting *meeting, const char *expansion, int count) {
    const int rows = meeting->bra->first * meeting->bra->second;
    for (int h = 0, left; (left = kets->class->hermites - h);) {
#define BRA(width) \
    expand_bra(width, meeting, expansion, count, (char *)kets->cubes, meeting->places + h, kets->half + h * rows), h += width
        if (left >= 10) BRA(10);
        else if (left >= 5) BRA(5);
        else if (left == 4) BRA(4);
        else BRA(1);
    }
}

/* values[ab][cd] += Σ_k half[k][ab] E^cd_k, for `width` rows ab. */
INLINE void expand_ket(const int width, const PairClass *ket, const vector *expansion, const vector *half, int rows,
                       int fresh, vector *values) {
    const int columns = ket->first * ket->second;
    for (int column = 0; column < columns; column++) {
        vector sums[8];
        UNROLLED for (int k = 0; k < width; k++) sums[k] = fresh ? splat(0) : values[k * columns + column];
        for (int j = ket->row_starts[column]; j < ket->row_starts[column + 1]; j++) {
            const vector *source = half + ket->columns[j] * rows;
            UNROLLED for (int k = 0; k < width; k++) sums[k] += expansion[j] * source[k];
        }
        UNROLLED for (int k = 0; k < width; k++) values[k * columns + column] = sums[k];
    }
}

/* Fill `kets->values`, unless all is negligible. Primitives are sorted by their Schwarz bounds, and a pair of
 * them counts if the bra's bound times the kets' share of theirs is over `cutoff`. */
static int quartets(Kets *kets, const Meeting *meeting, int batch, int lane, double cutoff) {
    const PairClass *bra = meeting->bra, *ket = kets->class;
    const Primitive *primitives = bra->primitives + bra->starts[batch];
    const char *expansion = (const char *)(bra->expansion + (size_t)bra->starts[batch] * bra->terms) + 8 * lane;
    const int rows = bra->first * bra->second, columns = ket->first * ket->second;
    int count = bra->starts[batch + 1] - bra->starts[batch], k = 0;
    cutoff /= count * kets->count; /* what is left out has one sign, and adds up */
    for (; k < kets->count; k++) {
        while (count && primitives[count - 1].bound[lane] * kets->shares[k] <= cutoff) count--;
        if (!count) break;
        meeting->coulomb(bra->momentum + ket->momentum, primitives, lane, count, kets->primitives + k, kets->cubes);
        expand_bras(kets, meeting, expansion, count);
        for (int row = 0, left; (left = rows - row);) {
#define KET(width) \
    expand_ket(width, ket, kets->expansion + k * ket->terms, kets->half + row, rows, !k, kets->values + row * columns), \
        row += width
            if (left >= 8 && left != 9) KET(8);
            else if (left >= 5) KET(5);
            else if (left == 4) KET(4);
            else if (left == 3) KET(3);
            else KET(1);
        }
    }
    return k;
}
