/* Arithmetic on as many quadrature points as a register holds, with the vector types of GCC and
   Clang. Wider vectors than the processor has would be taken apart through memory. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));
typedef long long lane_bits __attribute__((vector_size(8 * LANES), aligned(8)));

#define FOR(i, n) for (int i = 0; i < (n); i++)
#define UNROLLED(i, n) _Pragma("GCC unroll 16") FOR(i, n)
#define ALL(x) ((double)(x) - (lanes){0})
#define inf INFINITY
#define nan NAN

#define LANE_BY_LANE(f) \
    __attribute__((noinline)) static lanes f##_of(lanes x) { \
        UNROLLED(k, LANES) x[k] = f(x[k]); \
        return x; \
    }
LANE_BY_LANE(log) LANE_BY_LANE(tanh)
#if LANES == 4
#define sqrt_of(x) ((lanes)__builtin_ia32_sqrtpd256(x))
#elif LANES == 2 && defined(__SSE2__)
#define sqrt_of(x) ((lanes)__builtin_ia32_sqrtpd(x))
#else
LANE_BY_LANE(sqrt)
#endif

__attribute__((noinline)) static lanes pow_of(lanes x, lanes y) {
    FOR(k, LANES) x[k] = pow(x[k], y[k]);
    return x;
}

/* The first place in an array at which no vector straddles two lines of the cache. */
static inline lanes *aligned(lanes *array) {
    return (lanes *)(((uintptr_t)array + sizeof(lanes) - 1) / sizeof(lanes) * sizeof(lanes));
}

static inline double total_of(lanes x) {
    double total = 0;
    UNROLLED(k, LANES) total += x[k];
    return total;
}

#define frozen_of(x) (x)
#define thawed_of(y, frozen, x) (y)
#define if_less_of(a, b, then, otherwise) \
    ((lanes)((((a) < (b)) & (lane_bits)(then)) | (~((a) < (b)) & (lane_bits)(otherwise))))

/* e^x - less, as 2^n (e^r - 1) + (2^n - less) with |r| < 0.35. The C library takes one number at a
   time, which costs a quarter of a residual. */
static inline __attribute__((always_inline)) lanes exponential(lanes x, double less) {
    const lanes shifted = x * 1.4426950408889634 + 0x1.8p52, n = shifted - 0x1.8p52;
    const lanes r = x - n * 0x1.62e42fee00000p-1 - n * 0x1.a39ef35793c76p-33; /* log 2, in two parts */
    const lanes r2 = r * r, r4 = r2 * r2, power = (lanes)(((lane_bits)shifted + 1023) << 52);
#define TERMS(factorial, k) /* r^k / k! and the next three, over r^k */ \
    ((1 + r * (1. / (k + 1))) + r2 * (1. / ((k + 1) * (k + 2)) + r * (1. / ((k + 1) * (k + 2) * (k + 3))))) \
        * (1. / factorial)
    const lanes series = r + r2 * (TERMS(2, 2) + r4 * (TERMS(720, 6) + r4 * TERMS(3628800, 10)));
    const lanes usual = power * series + (power - less);
    return if_less_of(x, ALL(-708), ALL(0 - less), if_less_of(ALL(709), x, ALL(inf), usual));
}
__attribute__((noinline)) static lanes exponential_apart(lanes x, double less) { /* see c_source.py */
    return exponential(x, less);
}
#define exp_of(x) exponential(x, 0)
#define expm1_of(x) exponential(x, 1)

/* Eigenvalues, then eigenvectors as the columns of a matrix, by Jacobi rotations. These keep the
   vectors orthogonal however close the eigenvalues are. Five sweeps at most reach rounding error. */
__attribute__((noinline)) static void eigensystem_of(
    lanes xx, lanes xy, lanes yy, lanes zz, lanes xz, lanes yz, lanes system[12]) {
    lanes diagonal[3] = {xx, yy, zz}, off[3] = {yz, xz, xy}; /* off[r] lies outside row r */
    lanes(*axes)[3] = (lanes(*)[3])(system + 3);
    FOR(i, 3) FOR(j, 3) axes[i][j] = ALL(i == j);
    FOR(sweep, 5) {
        const lanes left = off[0] * off[0] + off[1] * off[1] + off[2] * off[2];
        const lanes size = diagonal[0] * diagonal[0] + diagonal[1] * diagonal[1] + diagonal[2] * diagonal[2];
        if (total_of(if_less_of(left, 1e-33 * size, ALL(0), left)) == 0) break;
        UNROLLED(r, 3) {
            const int p = (r + 1) % 3, q = (r + 2) % 3;
            const lanes gap = diagonal[q] - diagonal[p], rise = 2 * off[r];
            const lanes root = sqrt_of(gap * gap + rise * rise) + 1e-150;
            const lanes tangent = rise / (gap + if_less_of(gap, ALL(0), -root, root));
            const lanes c = 1 / sqrt_of(1 + tangent * tangent), s = tangent * c;
            diagonal[p] -= tangent * off[r];
            diagonal[q] += tangent * off[r];
            const lanes rp = off[q], rq = off[p];
            off[q] = c * rp - s * rq, off[p] = s * rp + c * rq, off[r] = ALL(0);
            UNROLLED(i, 3) {
                const lanes ip = axes[i][p], iq = axes[i][q];
                axes[i][p] = c * ip - s * iq, axes[i][q] = s * ip + c * iq;
            }
        }
    }
    FOR(i, 3) system[i] = diagonal[i];
}
