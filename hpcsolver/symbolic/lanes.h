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
LANE_BY_LANE(exp) LANE_BY_LANE(expm1) LANE_BY_LANE(log) LANE_BY_LANE(tanh) LANE_BY_LANE(sqrt)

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

#define if_less_of(a, b, then, otherwise) \
    ((lanes)((((a) < (b)) & (lane_bits)(then)) | (~((a) < (b)) & (lane_bits)(otherwise))))

/* Eigenvalues, then eigenvectors as the columns of a matrix, by Jacobi rotations. These keep the
   vectors orthogonal however close the eigenvalues are. Five sweeps reach rounding error. */
__attribute__((noinline)) static void eigensystem_of(
    lanes xx, lanes xy, lanes yy, lanes zz, lanes xz, lanes yz, lanes system[12]) {
    lanes diagonal[3] = {xx, yy, zz}, off[3] = {yz, xz, xy}; /* off[r] lies outside row r */
    lanes(*axes)[3] = (lanes(*)[3])(system + 3);
    FOR(i, 3) FOR(j, 3) axes[i][j] = ALL(i == j);
    FOR(sweep, 5) UNROLLED(r, 3) {
        const int p = (r + 1) % 3, q = (r + 2) % 3;
        lanes gap = diagonal[q] - diagonal[p];
        lanes root = sqrt_of(gap * gap + 4 * off[r] * off[r]) + 1e-150;
        lanes tangent = 2 * off[r] / (gap + if_less_of(gap, ALL(0.0), -root, root));
        lanes c = 1 / sqrt_of(1 + tangent * tangent), s = tangent * c;
        diagonal[p] -= tangent * off[r];
        diagonal[q] += tangent * off[r];
        lanes rp = off[q], rq = off[p];
        off[q] = c * rp - s * rq, off[p] = s * rp + c * rq, off[r] = ALL(0.0);
        UNROLLED(i, 3) {
            lanes ip = axes[i][p], iq = axes[i][q];
            axes[i][p] = c * ip - s * iq, axes[i][q] = s * ip + c * iq;
        }
    }
    FOR(i, 3) system[i] = diagonal[i];
}
