/* Coulomb integrals R_tuv between Hermite Gaussians, for one bra and four kets at once.
 *
 * McMurchie and Davidson, J. Comput. Phys. 26, 218 (1978). The Gaussians have unit charge, so that
 * R^n_000 = 2 sqrt(α/π) (−2α)^n F_n(α r²), with 1/α = 1/p + 1/q. */
#include <math.h>
#include <stdint.h>
#ifdef __AVX__
#include <immintrin.h>
#endif

#define LANES 4
#define MAX_MOMENTUM 20
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 12")

typedef double vector __attribute__((vector_size(32), aligned(8)));
typedef int64_t mask __attribute__((vector_size(32)));
typedef int32_t indices __attribute__((vector_size(16)));

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif

/* The product of two primitives, in each lane. */
typedef struct {
    vector inverse_exponent, x, y, z, bound;
} Primitive;

INLINE vector splat(double value) { return (vector){value, value, value, value}; }
INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double largest(vector v) { return larger(larger(v[0], v[1]), larger(v[2], v[3])); }

#ifdef __AVX__
INLINE vector root(vector v) { return _mm256_sqrt_pd(v); }
INLINE vector maximum(vector a, vector b) { return _mm256_max_pd(a, b); }
INLINE int any(mask m) { return _mm256_movemask_pd((__m256d)m); }
#else
INLINE vector root(vector v) { return (vector){sqrt(v[0]), sqrt(v[1]), sqrt(v[2]), sqrt(v[3])}; }
INLINE vector maximum(vector a, vector b) { return (vector)(((a > b) & (mask)a) | (~(a > b) & (mask)b)); }
INLINE int any(mask m) { return (m[0] | m[1] | m[2] | m[3]) != 0; }
#endif

INLINE void transpose(vector a, vector b, vector c, vector d, vector *out) {
    vector even = SHUFFLE(a, b, 0, 4, 2, 6), odd = SHUFFLE(a, b, 1, 5, 3, 7);
    vector even2 = SHUFFLE(c, d, 0, 4, 2, 6), odd2 = SHUFFLE(c, d, 1, 5, 3, 7);
    out[0] = SHUFFLE(even, even2, 0, 1, 4, 5), out[1] = SHUFFLE(odd, odd2, 0, 1, 4, 5);
    out[2] = SHUFFLE(even, even2, 2, 3, 6, 7), out[3] = SHUFFLE(odd, odd2, 2, 3, 6, 7);
}

/* Beyond this argument F_0 to F_L have their asymptotic form, to the last digit. */
#define ASYMPTOTIC(L) (36 + 5 * (L) / 2)
#define GRID 16
#define TAYLOR 7

/* For each L and grid point T: the Taylor coefficients of F_L, and exp(−T). */
static vector boys[MAX_MOMENTUM + 1][GRID * ASYMPTOTIC(MAX_MOMENTUM) + 2][2] __attribute__((aligned(64)));

__attribute__((constructor)) static void tabulate_boys(void) {
    enum { TOP = MAX_MOMENTUM + TAYLOR };
    for (int point = 0; point < GRID * ASYMPTOTIC(MAX_MOMENTUM) + 2; point++) {
        double T = (double)point / GRID, decay = exp(-T), F[TOP + 1], sum = 0, term = 1.0 / (2 * TOP + 1);
        for (int k = 1; term > 1e-18 * sum; k++) sum += term, term *= 2 * T / (2 * (TOP + k) + 1);
        F[TOP] = decay * sum;
        for (int n = TOP - 1; n >= 0; n--) F[n] = (2 * T * F[n + 1] + decay) / (2 * n + 1);
        for (int L = 0; L <= MAX_MOMENTUM; L++) {
            if (point >= GRID * ASYMPTOTIC(L) + 2) continue;
            double factorial = 1;
            for (int k = 0; k < TAYLOR; factorial *= ++k) boys[L][point][k / LANES][k % LANES] = F[L + k] / factorial;
            boys[L][point][1][3] = decay;
        }
    }
}

/* R^n_000 for n up to L, from 1/α and r². */
INLINE void spherical_terms(const int L, vector width, vector square, vector *R) {
    vector far = square * (1.0 / ASYMPTOTIC(L));
    if (!any(far < width)) {
        vector inverse = 1.0 / square;
        R[0] = root(inverse);
        UNROLLED for (int n = 0; n < L; n++) R[n + 1] = R[n] * (inverse * -(2.0 * n + 1));
        return;
    }
    /* Distant charges interact as points whatever their α, so it may be lowered to stay inside the table. */
    vector alpha = 1.0 / maximum(width, far), T = alpha * square, c[8];
    indices point = __builtin_convertvector(T * GRID + 0.5, indices);
    vector step = __builtin_convertvector(point, vector) * (1.0 / GRID) - T;
    const vector *p = boys[L][point[0]], *q = boys[L][point[1]], *r = boys[L][point[2]], *s = boys[L][point[3]];
    transpose(p[0], q[0], r[0], s[0], c);
    transpose(p[1], q[1], r[1], s[1], c + 4);
    vector step2 = step * step, step4 = step2 * step2;
    R[L] = c[0] + step * c[1] + step2 * (c[2] + step * c[3]) + step4 * (c[4] + step * c[5] + step2 * c[6]);
    vector decay = c[7] * (1.0 + step + step2 * (1.0 / 2 + step * (1.0 / 6)) +
                           step4 * (1.0 / 24 + step * (1.0 / 120) + step2 * (1.0 / 720)));
    UNROLLED for (int n = L - 1; n >= 0; n--) {
        double inverse = 1.0 / (2 * n + 1);
        R[n] = T * (2 * inverse) * R[n + 1] + decay * inverse;
    }
    vector factor = root(alpha) * M_2_SQRTPI;
    UNROLLED for (int n = 0; n <= L; n++) R[n] *= factor, factor *= -2.0 * alpha;
}

/* R_tuv has the place (t (L + 1) + u)(L + 1) + v, so that adding indices adds places. */
INLINE int place(int L, const int32_t *tuv) { return (tuv[0] * (L + 1) + tuv[1]) * (L + 1) + tuv[2]; }
INLINE int cube_size(int L) { return (L * (L + 1) * (L + 1)) + 1; }

/* R^n_k = x R^(n+1)_(k−1) + (k − 1) R^(n+1)_(k−2) along one axis, of which the last three k are kept. */
#define RAISED(terms, x, k, n) \
    (k > 1 ? x * terms[(k + 2) % 3][n + 1] + (k - 1.0) * terms[(k + 1) % 3][n + 1] : x * terms[0][n + 1])

/* One cube of R_tuv for each of `count` primitives in one lane of `bra`. */
typedef void CoulombTerms(int momentum, const Primitive *bra, int lane, int count, const Primitive *ket, vector *R);

/* A macro, because loops are only unrolled where L is a constant. */
#define COULOMB_TERMS(NAME, L, HINT)                                                                            \
    static void NAME(int momentum, const Primitive *bra, int lane, int count, const Primitive *ket, vector *R) { \
        (void)momentum;                                                                                         \
        for (int k = 0; k < count; k++, R += cube_size(L)) {                                                    \
            vector x = bra[k].x[lane] - ket->x, y = bra[k].y[lane] - ket->y, z = bra[k].z[lane] - ket->z;       \
            vector X[3][MAX_MOMENTUM + 1], Y[3][MAX_MOMENTUM + 1], Z[3][MAX_MOMENTUM + 1];                      \
            spherical_terms(L, bra[k].inverse_exponent[lane] + ket->inverse_exponent, x * x + y * y + z * z, X[0]); \
            HINT for (int t = 0; t <= L; t++) {                                                                 \
                HINT for (int n = 0; n <= L - t; n++) Y[0][n] = X[t % 3][n] = t ? RAISED(X, x, t, n) : X[0][n]; \
                HINT for (int u = 0; u <= L - t; u++) {                                                         \
                    HINT for (int n = 0; n <= L - t - u; n++)                                                   \
                        Z[0][n] = Y[u % 3][n] = u ? RAISED(Y, y, u, n) : Y[0][n];                               \
                    vector *line = R + (t * (L + 1) + u) * (L + 1);                                             \
                    line[0] = Z[0][0];                                                                          \
                    HINT for (int v = 1; v <= L - t - u; v++) {                                                 \
                        HINT for (int n = 0; n <= L - t - u - v; n++) Z[v % 3][n] = RAISED(Z, z, v, n);         \
                        line[v] = Z[v % 3][0];                                                                  \
                    }                                                                                           \
                }                                                                                               \
            }                                                                                                   \
        }                                                                                                       \
    }

COULOMB_TERMS(terms_0, 0, UNROLLED)
COULOMB_TERMS(terms_1, 1, UNROLLED)
COULOMB_TERMS(terms_2, 2, UNROLLED)
COULOMB_TERMS(terms_3, 3, UNROLLED)
COULOMB_TERMS(terms_4, 4, UNROLLED)
COULOMB_TERMS(terms_5, 5, UNROLLED)
COULOMB_TERMS(terms_6, 6, UNROLLED)
COULOMB_TERMS(terms_7, 7, UNROLLED)
COULOMB_TERMS(terms_8, 8, UNROLLED)
COULOMB_TERMS(terms_9, 9, UNROLLED)
COULOMB_TERMS(terms_any, momentum, )

static CoulombTerms *coulomb_terms(int L) {
    CoulombTerms *unrolled[] = {terms_0, terms_1, terms_2, terms_3, terms_4,
                                terms_5, terms_6, terms_7, terms_8, terms_9};
    return L <= 9 ? unrolled[L] : terms_any;
}
