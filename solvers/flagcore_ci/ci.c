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

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define MIN(a, b) ((a) < (b) ? (a) : (b))
/* Tiles of up to eight accumulators stay in registers only if their size is a constant. */
#define TILE 8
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

/* Each of `count` short strings can take `width` orbitals (or pairs of them), in ascending order. That gives
 * the string at `address`, one of `strings`, with a `sign`. */
typedef struct {
    int64_t count, width, strings;
    const int32_t *added, *address, *sign;
} Creations;

/* The string `to` is `sign` times E_rs on the string `from`, by way of the short string `via`. */
typedef struct {
    int32_t to, from, via, sign;
} Link;

static void *vectors(size_t count) { return aligned_alloc(64, (count / 2 + 1) * 64); }

/* The size of the next tile, such that those of the `left` items come out about equal. */
static int64_t next_tile(int64_t left)
{
    int64_t tiles = (left + TILE - 1) / TILE;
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
#define GATHER(x, at) {x[at[0]], x[at[1]], x[at[2]], x[at[3]], x[at[4]], x[at[5]], x[at[6]], x[at[7]]}
#include "ci.c"
#undef REAL
#undef LANES
#undef NAME
#undef GATHER

#define REAL double
#define LANES 4
#define NAME(name) name##_float64
#define GATHER(x, at) {x[at[0]], x[at[1]], x[at[2]], x[at[3]]}
#include "ci.c"

#else

#define VECTOR NAME(Vector)
typedef REAL VECTOR __attribute__((vector_size(32), aligned(sizeof(REAL)), may_alias));

/* Copies the rows of c that K gives with its orbitals from `top` on, times their signs, into the lanes. */
static void NAME(interleave)(const Creations *alpha, int64_t k, int64_t top, int64_t columns, const REAL *c,
                             VECTOR *lanes, int64_t stride)
{
    int64_t at[LANES];
    VECTOR signs;
    for (int p = 0; p < LANES; p++) {
        int64_t entry = k * alpha->width + MIN(top + p, alpha->width - 1);
        at[p] = alpha->address[entry] * columns, signs[p] = alpha->sign[entry];
    }
    for (int64_t j = 0; j < columns; j++, c++)
        lanes[j * stride] = signs * (VECTOR)GATHER(c, at);
}

/* For one short beta string: images[L + r] += Σ_sq couplings[s, q, r] kets[L + s, q], for a tile of r. */
INLINE void NAME(sigma_tile)(int size, int64_t n, int64_t height, const Creations *beta, int64_t l,
                             int64_t first, REAL weight, const VECTOR *couplings, const REAL *kets,
                             int64_t stride, VECTOR *images)
{
    int64_t width = beta->width;
    const int32_t *added = beta->added + l * width, *address = beta->address + l * width;
    VECTOR sums[TILE];
    size_t offsets[TILE];
    UNROLLED for (int r = 0; r < size; r++)
        sums[r] = (VECTOR){0}, offsets[r] = added[first + r] * sizeof(VECTOR);
    for (int64_t s = 0; s < width; s++) {
        const char *block = (const char *)(couplings + added[s] * height * n);
        const REAL *ket = kets + address[s] * stride;
        for (int64_t q = 0; q < height; q++, block += n * sizeof(VECTOR)) {
            REAL x = ket[q];
            __asm__("" : "+r"(block)); /* or the compiler keeps a pointer for each r, and runs out of registers */
            UNROLLED for (int r = 0; r < size; r++)
                sums[r] += x * *(const VECTOR *)(block + offsets[r]);
        }
        UNROLLED for (int r = 0; r < size; r++)
            sums[r] = -sums[r];
    }
    weight = (width + first) & 1 ? -weight : weight;
    UNROLLED for (int r = 0; r < size; r++)
        images[address[first + r]] += (r & 1 ? -weight : weight) * sums[r];
}

/* sigma += Σ w_pqrs Eα_pq Eβ_rs c, by way of the `chosen` short alpha strings K. The lanes run over p.
 *
 * The j-th orbital s that a string lacks has the sign (−1)^(s + j), so `w`[q, s, r, p] comes with the factor
 * (−1)^(r + s), and the rest alternates. If `triangular`, only short beta strings up to K count. */
int NAME(opposite_spin_sigma)(int64_t n, const Creations *alpha, const Creations *beta, int64_t triangular,
                              const int32_t *chosen, int64_t count, const REAL *w, const REAL *c, REAL *sigma)
{
    int64_t height = alpha->width, columns = beta->strings, depth = (height + LANES - 1) / LANES;
    VECTOR *couplings = vectors(n * height * n + (depth + 1) * columns);
    if (!couplings)
        return 0;
    VECTOR *images = couplings + n * height * n, *kets = images + columns;
    for (const int32_t *k = chosen; k < chosen + count; k++) {
        const int32_t *added = alpha->added + *k * height, *address = alpha->address + *k * height;
        for (int64_t part = 0; part < depth; part++)
            NAME(interleave)(alpha, *k, part * LANES, columns, c, kets + part, depth);
        for (int64_t top = 0; top < height; top += LANES) {
            int64_t at[LANES];
            for (int p = 0; p < LANES; p++)
                at[p] = added[MIN(top + p, height - 1)];
            for (int64_t s = 0; s < n; s++)
                for (int64_t q = 0; q < height; q++) {
                    const REAL *from = w + (added[q] * n + s) * n * n;
                    for (int64_t r = 0; r < n; r++, from += n)
                        couplings[(s * height + q) * n + r] = (VECTOR)GATHER(from, at);
                }
            memset(images, 0, columns * sizeof(VECTOR));
            int64_t stop = triangular ? *k + 1 : beta->count;
            for (int64_t first = 0, size; first < beta->width; first += size) {
                size = next_tile(beta->width - first);
#define CALL(size) \
    for (int64_t l = 0; l < stop; l++) \
        NAME(sigma_tile)(size, n, height, beta, l, first, triangular && l == *k ? 0.5 : 1, couplings, \
                         (REAL *)kets, depth * LANES, images)
                FOR_TILE_SIZE(size, CALL)
#undef CALL
            }
            for (int i = 0; i < LANES; i++)
                at[i] = i * LANES;
            for (int p = 0; p < MIN(LANES, height - top); p++) {
                REAL *row = sigma + address[top + p] * columns, sign = alpha->sign[*k * height + top + p];
                const REAL *from = (const REAL *)images + p;
                int64_t j = 0;
                for (; j + LANES <= columns; j += LANES, from += LANES * LANES)
                    *(VECTOR *)(row + j) += sign * (VECTOR)GATHER(from, at);
                for (; j < columns; j++, from += LANES)
                    row[j] += sign * *from;
            }
        }
    }
    free(couplings);
    return 1;
}

/* sums[q] = Σ sign bras[to] kets[from, q] over the links up to the short string `last`, which counts half. */
INLINE void NAME(density_tile)(int size, const Link *link, const Link *end, int64_t last, const VECTOR *bras,
                               const REAL *kets, int64_t stride, VECTOR *result)
{
    static const REAL signs[] = {-1, 0, 1};
    VECTOR sums[TILE];
    UNROLLED for (int q = 0; q < size; q++)
        sums[q] = (VECTOR){0};
    for (; link < end && link->via < last; link++) {
        VECTOR bra = signs[link->sign + 1] * bras[link->to];
        const REAL *ket = kets + link->from * stride;
        UNROLLED for (int q = 0; q < size; q++)
            sums[q] += ket[q] * bra;
    }
    if (link < end && link->via == last) {
        UNROLLED for (int q = 0; q < size; q++)
            sums[q] += link->sign * kets[link->from * stride + q] / 2 * bras[link->to];
    }
    UNROLLED for (int q = 0; q < size; q++)
        result[q] = sums[q];
}

/* density[r, s, q, p] += <bra|Eα_pq Eβ_rs|ket>, by way of the `chosen` short alpha strings.
 *
 * The links of (r, s) begin at `starts`[r, s]. If bra is ket, only s ≤ r is done. */
int NAME(opposite_spin_density)(int64_t n, const Creations *alpha, const Creations *beta, int64_t triangular,
                                const int32_t *chosen, int64_t count, const Link *links, const int64_t *starts,
                                const REAL *bra, const REAL *ket, double *density)
{
    int64_t height = alpha->width, columns = beta->strings, depth = (height + LANES - 1) / LANES;
    VECTOR *bras = vectors((depth + 1) * columns), sums[TILE];
    if (!bras)
        return 0;
    VECTOR *kets = bras + columns;
    for (const int32_t *k = chosen; k < chosen + count; k++) {
        const int32_t *added = alpha->added + *k * height;
        int64_t last = triangular ? *k : beta->count;
        for (int64_t part = 0; part < depth; part++)
            NAME(interleave)(alpha, *k, part * LANES, columns, ket, kets + part, depth);
        for (int64_t top = 0; top < height; top += LANES) {
            NAME(interleave)(alpha, *k, top, columns, bra, bras, 1);
            for (int64_t r = 0; r < n; r++)
                for (int64_t s = 0; s < (bra == ket ? r + 1 : n); s++)
                    for (int64_t first = 0, size, pair = r * n + s; first < height; first += size) {
                        size = next_tile(height - first);
#define CALL(size) \
    NAME(density_tile)(size, links + starts[pair], links + starts[pair + 1], last, bras, (REAL *)kets + first, \
                       depth * LANES, sums)
                        FOR_TILE_SIZE(size, CALL)
#undef CALL
                        for (int64_t q = 0; q < size; q++)
                            for (int p = 0; p < MIN(LANES, height - top); p++)
                                density[(pair * n + added[first + q]) * n + added[top + p]] += sums[q][p];
                    }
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

#undef VECTOR
#endif
