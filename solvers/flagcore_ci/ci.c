/* Sigma vectors and density matrices of full CI over determinants c[alpha string, beta string].
 *
 * Operators are resolved over strings with one or two electrons fewer (Harrison and Zarrabian, Chem. Phys.
 * Lett. 158, 393, 1989), and only over the orbitals that such a string lacks, so no zero is multiplied.
 * The file includes itself once for each precision. A function returns 0 if it could not get its memory.
 */
#ifndef REAL

#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#ifdef __AVX__
#include <immintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define MIN(a, b) ((a) < (b) ? (a) : (b))
/* Tiles of up to eight accumulators stay in registers only if their size is a constant. */
#define TILE 8
#define PAIRS 5
#define FOR_TILE_SIZE(size, call) \
    switch (size) { \
    case 1: call(1); break; \
    case 2: call(2); break; \
    case 3: call(3); break; \
    case 4: call(4); break; \
    case 5: call(5); break; \
    case 6: call(6); break; \
    case 7: call(7); break; \
    default: call(8); \
    }

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (INTEGER __attribute__((vector_size(32)))){__VA_ARGS__})
#endif
#define MAX_ORBITALS 64
#define IRREPS 8
#define AHEAD 64

/* Each of `count` short strings can take `width` orbitals (or pairs of them), in ascending order. That gives
 * the string at `address`, one of `strings`, with a `sign`. */
typedef struct {
    int64_t count, width, strings;
    const int32_t *added, *address, *sign;
} Creations;

/* The string `to` is ±E_rs on the string `from`, by way of the short string `via`. */
typedef struct {
    int32_t to, from, via;
} Link;

/* The rows of c that one short alpha string gives, with its orbitals sorted by the irrep of the row.
 *
 * A column of irrep g is zero but in the `span` rows from `window`[g] on. */
typedef struct {
    int64_t span, window[IRREPS];
    int32_t added[MAX_ORBITALS], address[MAX_ORBITALS], sign[MAX_ORBITALS];
} Rows;

static void sort_rows(const Creations *alpha, int64_t k, const uint8_t *irreps, Rows *rows)
{
    int64_t height = alpha->width, count = 0;
    rows->span = 0;
    for (int g = 0; g < IRREPS; g++) {
        rows->window[g] = count;
        for (int64_t entry = k * height; count < height && entry < (k + 1) * height; entry++)
            if (irreps[alpha->address[entry]] == g) {
                rows->added[count] = alpha->added[entry], rows->address[count] = alpha->address[entry];
                rows->sign[count++] = alpha->sign[entry];
            }
        if (count - rows->window[g] > rows->span)
            rows->span = count - rows->window[g];
    }
    /* Windows of equal length take in some zeros, which cost less than loops whose ends cannot be predicted. */
    for (int g = 0; g < IRREPS; g++)
        rows->window[g] = MIN(rows->window[g], height - rows->span);
}

static void *vectors(size_t count) { return aligned_alloc(64, (count / 2 + 1) * 64); }

/* The size of the next tile, such that those of the `left` items come out about equal. */
static int64_t next_tile(int64_t left, int64_t most)
{
    int64_t tiles = (left + most - 1) / most;
    return (left + tiles - 1) / tiles;
}

/* Removes the lowest orbital from `bits`, and returns it. */
INLINE int pop(uint64_t *bits)
{
    int orbital = __builtin_ctzll(*bits);
    *bits &= *bits - 1;
    return orbital;
}

/* Applies a†_p a_q to `string`, and returns the sign. */
INLINE int excite(uint64_t *string, int p, int q)
{
    uint64_t to = (uint64_t)1 << p, from = (uint64_t)1 << q, rest = *string ^ from;
    *string = rest | to;
    return 1 - 2 * __builtin_parityll(rest & ((to - 1) ^ (from - 1)));
}

#define G(p, q, r, s) g[(((p) * n + (q)) * n + (r)) * n + (s)]

/* The field of all electrons in the two strings on the pair (p, q) of the first one's spin. */
static double field(int64_t n, const double *g, int p, int q, uint64_t same, uint64_t other)
{
    double sum = 0;
    while (same) {
        int r = pop(&same);
        sum += G(p, q, r, r) - G(p, r, r, q);
    }
    while (other) {
        int r = pop(&other);
        sum += G(p, q, r, r);
    }
    return sum;
}

/* The Slater-Condon rules for ½ Σ g_pqrs e_pqrs. Each determinant is an alpha and a beta string. */
static double element(int64_t n, const double *g, const uint64_t *bra, const uint64_t *ket)
{
    int p[2], q[2], spins[2], rank = 0, sign = 1;
    if (__builtin_popcountll(bra[0] ^ ket[0]) + __builtin_popcountll(bra[1] ^ ket[1]) > 4)
        return 0;
    for (int spin = 0; spin < 2; spin++) {
        uint64_t string = ket[spin], gained = bra[spin] & ~string, lost = string & ~bra[spin];
        for (; gained; rank++) {
            p[rank] = pop(&gained), q[rank] = pop(&lost), spins[rank] = spin;
            sign *= excite(&string, p[rank], q[rank]);
        }
    }
    if (rank == 2)
        return sign * (G(p[0], q[0], p[1], q[1]) - (spins[0] == spins[1] ? G(p[0], q[1], p[1], q[0]) : 0));
    if (rank == 1)
        return sign * field(n, g, p[0], q[0], ket[spins[0]], ket[1 - spins[0]]);
    double sum = 0;
    for (int spin = 0; spin < 2; spin++)
        for (uint64_t left = ket[spin]; left;) {
            int r = pop(&left);
            sum += field(n, g, r, r, ket[spin], ket[1 - spin]);
        }
    return sum / 2;
}

int hamiltonian_matrix(int64_t n, const double *g, int64_t count, const uint64_t *determinants, double *matrix)
{
    for (int64_t i = 0; i < count; i++)
        for (int64_t j = 0; j <= i; j++)
            matrix[i * count + j] = matrix[j * count + i] =
                element(n, g, determinants + 2 * i, determinants + 2 * j);
    return 1;
}

#define REAL float
#define LANES 8
#define NAME(name) name##_float32
#define INTEGER int32_t
#define SWAPPED 1, 0, 3, 2, 5, 4, 7, 6
#define EVEN 0, 8, 2, 10, 4, 12, 6, 14
#define ODD 1, 9, 3, 11, 5, 13, 7, 15
#include "ci.c"
#undef REAL
#undef LANES
#undef NAME
#undef INTEGER
#undef SWAPPED
#undef EVEN
#undef ODD

#define REAL double
#define LANES 4
#define NAME(name) name##_float64
#define INTEGER int64_t
#define SWAPPED 1, 0, 3, 2
#define EVEN 0, 4, 2, 6
#define ODD 1, 5, 3, 7
#include "ci.c"

#else

#define VECTOR NAME(Vector)
typedef REAL VECTOR __attribute__((vector_size(32), aligned(sizeof(REAL)), may_alias));

/* values = array[places], and the reverse. The places are so far apart that each is asked for well ahead. */
int NAME(gather)(int64_t count, const int32_t *places, const REAL *array, REAL *values)
{
    for (int64_t i = 0; i < count; i++) {
        __builtin_prefetch(array + places[MIN(i + AHEAD, count - 1)]);
        values[i] = array[places[i]];
    }
    return 1;
}

int NAME(scatter)(int64_t count, const int32_t *places, REAL *array, const REAL *values)
{
    for (int64_t i = 0; i < count; i++) {
        __builtin_prefetch(array + places[MIN(i + AHEAD, count - 1)], 1);
        array[places[i]] = values[i];
    }
    return 1;
}

INLINE void NAME(transpose)(VECTOR *v)
{
    VECTOR t[LANES];
#if LANES == 8
    UNROLLED for (int i = 0; i < 8; i += 2) {
        VECTOR a = v[i], b = v[i + 1];
        v[i] = SHUFFLE(a, b, 0, 8, 1, 9, 4, 12, 5, 13), v[i + 1] = SHUFFLE(a, b, 2, 10, 3, 11, 6, 14, 7, 15);
    }
    UNROLLED for (int i = 0; i < 8; i += 2) {
        VECTOR a = v[(i & 4) + i / 2 % 2], b = v[(i & 4) + i / 2 % 2 + 2];
        t[i] = SHUFFLE(a, b, 0, 1, 8, 9, 4, 5, 12, 13), t[i + 1] = SHUFFLE(a, b, 2, 3, 10, 11, 6, 7, 14, 15);
    }
    UNROLLED for (int i = 0; i < 4; i++) {
        v[i] = SHUFFLE(t[i], t[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        v[i + 4] = SHUFFLE(t[i], t[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
#else
    UNROLLED for (int i = 0; i < 4; i += 2)
        t[i] = SHUFFLE(v[i], v[i + 1], 0, 4, 2, 6), t[i + 1] = SHUFFLE(v[i], v[i + 1], 1, 5, 3, 7);
    UNROLLED for (int i = 0; i < 2; i++)
        v[i] = SHUFFLE(t[i], t[i + 2], 0, 1, 4, 5), v[i + 2] = SHUFFLE(t[i], t[i + 2], 2, 3, 6, 7);
#endif
}

/* lanes[j · stride][p] = sign[p] matrix[address[p] · step + j] for the first `count` p, and else zero.
 * Without `sign` it is 1. */
static void NAME(interleave)(const REAL *matrix, int64_t step, int64_t columns, const int32_t *address,
                             const int32_t *sign, int64_t count, VECTOR *lanes, int64_t stride)
{
    const REAL *rows[LANES];
    VECTOR signs, block[LANES];
    UNROLLED for (int p = 0; p < LANES; p++)
        rows[p] = matrix + address[p < count ? p : 0] * step, signs[p] = p >= count ? 0 : sign ? sign[p] : 1;
    int64_t j = 0;
    for (; j + LANES <= columns; j += LANES) {
        UNROLLED for (int p = 0; p < LANES; p++)
            block[p] = *(const VECTOR *)(rows[p] + j);
        NAME(transpose)(block);
        UNROLLED for (int i = 0; i < LANES; i++, lanes += stride)
            *lanes = signs * block[i];
    }
    for (; j < columns; j++, lanes += stride)
        UNROLLED for (int p = 0; p < LANES; p++)
            (*lanes)[p] = signs[p] * rows[p][j];
}

/* The transpose of `interleave`, which adds to the matrix. */
static void NAME(deinterleave)(REAL *matrix, int64_t columns, const int32_t *address, const int32_t *sign,
                               int64_t count, const VECTOR *lanes, int64_t stride)
{
    REAL *rows[LANES];
    VECTOR signs, block[LANES];
    UNROLLED for (int p = 0; p < LANES; p++)
        rows[p] = matrix + address[p < count ? p : 0] * columns, signs[p] = p < count && sign ? sign[p] : 1;
    int64_t j = 0;
    for (; j + LANES <= columns; j += LANES) {
        UNROLLED for (int i = 0; i < LANES; i++, lanes += stride)
            block[i] = signs * *lanes;
        NAME(transpose)(block);
        UNROLLED for (int p = 0; p < LANES; p++)
            if (p < count)
                *(VECTOR *)(rows[p] + j) += block[p];
    }
    for (; j < columns; j++, lanes += stride)
        for (int p = 0; p < MIN(LANES, count); p++)
            rows[p][j] += signs[p] * (*lanes)[p];
}

/* What one pass over the short beta strings reads and writes. Its lanes run over p, or for one p over q. */
#define PASS NAME(Pass)
typedef struct {
    int64_t n, height, depth, span;
    const Creations *beta;
    const uint8_t *windows;
    VECTOR *couplings, *kets, *images;
} PASS;

/* For one short beta string: images[L + r] += Σ_sq couplings[s, r, q] kets[L + s, q], for a tile of r. */
INLINE void NAME(sigma_tile)(int size, int over_q, const PASS *pass, int64_t l, int64_t first, REAL weight)
{
    int64_t width = pass->beta->width, height = over_q ? pass->depth : pass->height;
    int64_t span = over_q ? height : pass->span, step = over_q ? LANES : 1;
    const int32_t *added = pass->beta->added + l * width, *address = pass->beta->address + l * width;
    /* Two s at a time, whose signs are opposite. With fewer than eight sums, each would wait for itself. */
    VECTOR sums[TILE], others[TILE];
    size_t offsets[TILE];
    UNROLLED for (int r = 0; r < size; r++)
        sums[r] = others[r] = (VECTOR){0}, offsets[r] = added[first + r] * height * sizeof(VECTOR);
#define OPEN(block, ket, s) \
    int64_t block##_q = over_q ? 0 : pass->windows[address[s]]; \
    const char *block = (const char *)(pass->couplings + added[s] * pass->n * height + block##_q); \
    const REAL *ket = (const REAL *)(pass->kets + address[s] * pass->depth) + block##_q
#define ADD(sums, operation, block, ket) \
    { \
        VECTOR x = *ket - (VECTOR){0}; \
        if (over_q) \
            x = *(const VECTOR *)ket; \
        __asm__("" : "+r"(block)); /* or the compiler keeps a pointer for each r, and runs out of registers */ \
        UNROLLED for (int r = 0; r < size; r++) \
            sums[r] operation x * *(const VECTOR *)(block + offsets[r]); \
        block += sizeof(VECTOR), ket += step; \
    }
    int64_t s = 0;
    for (; s + 1 < width; s += 2) {
        OPEN(even, even_ket, s);
        OPEN(odd, odd_ket, s + 1);
        const REAL *end = even_ket + span * step;
        do {
            ADD(sums, +=, even, even_ket)
            if (size < TILE)
                ADD(others, -=, odd, odd_ket)
            else
                ADD(sums, -=, odd, odd_ket)
        } while (even_ket < end);
    }
    if (s < width) {
        OPEN(last, ket, s);
        for (const REAL *end = ket + span * step; ket < end;)
            ADD(sums, +=, last, ket)
    }
#undef OPEN
#undef ADD
    weight = first & 1 ? -weight : weight;
    UNROLLED for (int r = 0; r < size; r++) {
        if (size < TILE)
            sums[r] += others[r];
        pass->images[address[first + r]] += (r & 1 ? -weight : weight) * sums[r];
    }
}

/* The images by way of the short beta strings up to `last`, which counts half. */
static void NAME(sigma_pass)(const PASS pass, int over_q, int64_t last)
{
    int64_t stop = MIN(last + 1, pass.beta->count);
    memset(pass.images, 0, pass.beta->strings * sizeof(VECTOR));
    for (int64_t first = 0, size; first < pass.beta->width; first += size) {
        size = next_tile(pass.beta->width - first, TILE);
#define CALL(size) \
    if (over_q) \
        for (int64_t l = 0; l < stop; l++) \
            NAME(sigma_tile)(size, 1, &pass, l, first, l == last ? 0.5 : 1); \
    else \
        for (int64_t l = 0; l < stop; l++) \
            NAME(sigma_tile)(size, 0, &pass, l, first, l == last ? 0.5 : 1)
        FOR_TILE_SIZE(size, CALL)
#undef CALL
    }
}

/* sigma += Σ w_pqrs Eα_pq Eβ_rs c, by way of the `chosen` short alpha strings K.
 *
 * The j-th orbital s that a string lacks has the sign (−1)^(s + j), so `w`[q, p, s, r] comes with the factor
 * (−1)^(r + s), and the rest alternates. If `triangular`, only short beta strings up to K count. c[I, J] must
 * be zero unless `row_irreps`[I] is `column_irreps`[J]. */
int NAME(opposite_spin_sigma)(int64_t n, const Creations *alpha, const Creations *beta, int64_t triangular,
                              const int32_t *chosen, int64_t count, const uint8_t *row_irreps,
                              const uint8_t *column_irreps, const REAL *w, const REAL *c, REAL *sigma)
{
    int64_t height = alpha->width, columns = beta->strings, depth = (height + LANES - 1) / LANES, pairs = n * n;
    VECTOR *couplings = vectors(pairs * height + (depth + 1) * columns + columns / sizeof(VECTOR) + 1);
    if (!couplings)
        return 0;
    VECTOR *kets = couplings + pairs * height, *images = kets + depth * columns;
    uint8_t *windows = (uint8_t *)(images + columns);
    for (const int32_t *k = chosen; k < chosen + count; k++) {
        Rows rows;
        sort_rows(alpha, *k, row_irreps, &rows);
        if (rows.span == height)
            memset(windows, 0, columns);
        else
            for (int64_t j = 0; j < columns; j++)
                windows[j] = rows.window[column_irreps[j]];
        for (int64_t top = 0; top < height; top += LANES)
            NAME(interleave)(c, columns, columns, rows.address + top, rows.sign + top, height - top,
                             kets + top / LANES, depth);
        PASS pass = {n, height, depth, rows.span, beta, windows, couplings, kets, images};
        int64_t last = triangular ? *k : beta->count, rest = height % LANES;
        /* One or two p that are left over would leave most lanes idle. */
        int64_t whole = 2 * rest * depth < rows.span ? height - rest : height;
        for (int64_t top = 0; top < whole; top += LANES) {
            for (int64_t q = 0; q < height; q++)
                NAME(interleave)(w + rows.added[q] * n * pairs, pairs, pairs, rows.added + top, NULL,
                                 height - top, couplings + q, height);
            NAME(sigma_pass)(pass, 0, last);
            NAME(deinterleave)(sigma, columns, rows.address + top, rows.sign + top, height - top, images, 1);
        }
        for (int64_t p = whole; p < height; p++) {
            for (int64_t top = 0; top < height; top += LANES)
                NAME(interleave)(w + rows.added[p] * pairs, n * pairs, pairs, rows.added + top, NULL,
                                 height - top, couplings + top / LANES, depth);
            NAME(sigma_pass)(pass, 1, last);
            for (int64_t j = 0; j < columns; j++) {
                REAL sum = 0;
                UNROLLED for (int q = 0; q < LANES; q++)
                    sum += images[j][q];
                sigma[rows.address[p] * columns + j] += rows.sign[p] * sum;
            }
        }
    }
    free(couplings);
    return 1;
}

/* x[0], x[1], x[0], x[1] and so on. */
INLINE VECTOR NAME(repeated_pair)(const REAL *x)
{
#if LANES == 8
    double pair;
    memcpy(&pair, x, sizeof pair);
    return (VECTOR)(double __attribute__((vector_size(32)))){pair, pair, pair, pair};
#elif defined __AVX__
    return (VECTOR)_mm256_broadcast_pd((const __m128d *)x);
#else
    return (VECTOR){x[0], x[1], x[0], x[1]};
#endif
}

/* result[q] = Σ ±bras[to] kets[from, q] over the links up to the short string `last`, which counts half.
 *
 * Loads limit the speed, so the q come in `size` pairs. Each meets the bra as it is, and with neighbours swapped. */
INLINE void NAME(density_tile)(int size, const Link *links, const int64_t *starts, int64_t last,
                               const VECTOR *bras, const REAL *kets, int64_t stride, VECTOR *result)
{
    VECTOR straight[PAIRS], crossed[PAIRS];
    UNROLLED for (int q = 0; q < size; q++)
        straight[q] = crossed[q] = (VECTOR){0};
#define ADD(weight) \
    { \
        VECTOR bra = weight * bras[link->to], swapped = SHUFFLE(bra, bra, SWAPPED); \
        UNROLLED for (int q = 0; q < size; q++) { \
            VECTOR ket = NAME(repeated_pair)(kets + link->from * stride + 2 * q); \
            straight[q] += ket * bra, crossed[q] += ket * swapped; \
        } \
    }
    for (int side = 0; side < 2; side++) {
        const Link *link = links + starts[side];
        UNROLLED for (int q = 0; q < size; q++)
            straight[q] = -straight[q], crossed[q] = -crossed[q];
        for (; link->via < last; link++)
            ADD(1)
        if (link->via == last)
            ADD((REAL)0.5)
    }
#undef ADD
    UNROLLED for (int q = 0; q < size; q++) {
        result[2 * q] = SHUFFLE(straight[q], crossed[q], EVEN);
        result[2 * q + 1] = SHUFFLE(crossed[q], straight[q], ODD);
    }
}

/* density[q, p, r, s] += <bra|Eα_pq Eβ_rs|ket>, by way of the `chosen` short alpha strings.
 *
 * The links of (r, s) with the signs − and + begin at `starts`[r, s, 0 and 1], and each list ends with a `via`
 * beyond all. If bra is ket, only s ≤ r is done. */
int NAME(opposite_spin_density)(int64_t n, const Creations *alpha, const Creations *beta, int64_t triangular,
                                const int32_t *chosen, int64_t count, const Link *links, const int64_t *starts,
                                const REAL *bra, const REAL *ket, REAL *density)
{
    int64_t height = alpha->width, columns = beta->strings, depth = (height + LANES - 1) / LANES, pairs = n * n;
    int64_t even = height + height % 2;
    VECTOR *bras = vectors((depth + 1) * columns + pairs * even);
    if (!bras)
        return 0;
    VECTOR *kets = bras + columns, *sums = kets + depth * columns;
    memset(sums, 0, pairs * even * sizeof(VECTOR));
    for (const int32_t *k = chosen; k < chosen + count; k++) {
        const int32_t *added = alpha->added + *k * height, *address = alpha->address + *k * height;
        const int32_t *sign = alpha->sign + *k * height;
        int64_t last = triangular ? *k : beta->count;
        for (int64_t top = 0; top < height; top += LANES)
            NAME(interleave)(ket, columns, columns, address + top, sign + top, height - top, kets + top / LANES,
                             depth);
        for (int64_t top = 0; top < height; top += LANES) {
            NAME(interleave)(bra, columns, columns, address + top, sign + top, height - top, bras, 1);
            for (int64_t r = 0; r < n; r++)
                for (int64_t s = 0; s < (bra == ket ? r + 1 : n); s++)
                    for (int64_t first = 0, size, pair = r * n + s; first < even; first += 2 * size) {
                        size = next_tile((even - first) / 2, PAIRS);
#define CALL(size) \
    NAME(density_tile)(MIN(size, PAIRS), links, starts + 2 * pair, last, bras, (REAL *)kets + first, \
                       depth * LANES, sums + pair * even + first)
                        FOR_TILE_SIZE(size, CALL)
#undef CALL
                    }
            for (int64_t q = 0; q < height; q++)
                NAME(deinterleave)(density + added[q] * n * pairs, pairs, added + top, NULL, height - top,
                                   sums + q, even);
        }
    }
    free(bras);
    return 1;
}

/* sigma += Σ w[P, Q] A†_P A_Q c for the pairs P and Q of one spin, of which there are `size`.
 *
 * That spin's strings are `step` apart in c. Those of the other are `stride` apart, and run from `first` to
 * `stop`; they are taken in panels of three vectors. */
int NAME(same_spin_sigma)(int64_t size, const Creations *pairs, int64_t step, int64_t stride, int64_t first,
                          int64_t stop, const REAL *w, const REAL *c, REAL *sigma)
{
    int64_t width = pairs->width, strings = pairs->strings;
    VECTOR *panel = vectors(3 * (2 * strings + width));
    if (!panel)
        return 0;
    VECTOR *images = panel + 3 * strings, *x = images + 3 * strings;
    for (; first < stop; first += 3 * LANES) {
        int64_t columns = MIN(3 * LANES, stop - first);
        memset(panel, 0, 6 * strings * sizeof(VECTOR));
        for (int64_t i = 0; i < strings; i++)
            for (int64_t j = 0; j < columns; j++)
                ((REAL *)(panel + 3 * i))[j] = c[i * step + (first + j) * stride];
        for (int64_t k = 0; k < pairs->count * width; k += width) {
            const int32_t *added = pairs->added + k, *address = pairs->address + k, *sign = pairs->sign + k;
            for (int64_t q = 0; q < width; q++)
                UNROLLED for (int v = 0; v < 3; v++)
                    x[3 * q + v] = (REAL)sign[q] * panel[3 * (int64_t)address[q] + v];
            for (int64_t top = 0; top < width; top += 4) {
                VECTOR sums[4][3] = {0};
                const REAL *rows[4];
                UNROLLED for (int p = 0; p < 4; p++)
                    rows[p] = w + added[MIN(top + p, width - 1)] * size;
                for (int64_t q = 0; q < width; q++)
                    UNROLLED for (int p = 0; p < 4; p++)
                        UNROLLED for (int v = 0; v < 3; v++)
                            sums[p][v] += rows[p][added[q]] * x[3 * q + v];
                UNROLLED for (int p = 0; p < 4; p++)
                    if (top + p < width) {
                        UNROLLED for (int v = 0; v < 3; v++)
                            images[3 * (int64_t)address[top + p] + v] += (REAL)sign[top + p] * sums[p][v];
                    }
            }
        }
        for (int64_t i = 0; i < strings; i++)
            for (int64_t j = 0; j < columns; j++)
                sigma[i * step + (first + j) * stride] += ((REAL *)(images + 3 * i))[j];
    }
    free(panel);
    return 1;
}

/* density[P, Q] += <bra|A†_P A_Q|ket> for the spin of the rows, by way of short strings `first` to `stop`. */
int NAME(same_spin_density)(int64_t size, const Creations *pairs, int64_t columns, int64_t first, int64_t stop,
                            const REAL *bra, const REAL *ket, double *density)
{
    int64_t width = pairs->width, whole = columns - columns % LANES;
    for (int64_t k = first * width; k < stop * width; k += width) {
        const int32_t *added = pairs->added + k, *address = pairs->address + k, *sign = pairs->sign + k;
        for (int64_t top = 0; top < width; top += 3)
            for (int64_t left = 0; left < width; left += 4) {
                VECTOR sums[3][4] = {0};
                const REAL *bras[3], *kets[4];
                UNROLLED for (int p = 0; p < 3; p++)
                    bras[p] = bra + address[MIN(top + p, width - 1)] * columns;
                UNROLLED for (int q = 0; q < 4; q++)
                    kets[q] = ket + address[MIN(left + q, width - 1)] * columns;
                for (int64_t j = 0; j < whole; j += LANES)
                    UNROLLED for (int q = 0; q < 4; q++)
                        UNROLLED for (int p = 0; p < 3; p++)
                            sums[p][q] += *(const VECTOR *)(bras[p] + j) * *(const VECTOR *)(kets[q] + j);
                UNROLLED for (int p = 0; p < 3; p++)
                    UNROLLED for (int q = 0; q < 4; q++)
                        if (top + p < width && left + q < width) {
                            REAL sum = 0;
                            UNROLLED for (int lane = 0; lane < LANES; lane++)
                                sum += sums[p][q][lane];
                            for (int64_t j = whole; j < columns; j++)
                                sum += bras[p][j] * kets[q][j];
                            density[added[top + p] * size + added[left + q]] += sign[top + p] * sign[left + q] * sum;
                        }
            }
    }
    return 1;
}

#undef PASS
#undef VECTOR
#endif
