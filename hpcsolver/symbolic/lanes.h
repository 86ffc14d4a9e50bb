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
LANE_BY_LANE(tanh)
#if LANES == 4
#define sqrt_of(x) ((lanes)__builtin_ia32_sqrtpd256(x))
#elif LANES == 2 && defined(__SSE2__)
#define sqrt_of(x) ((lanes)__builtin_ia32_sqrtpd(x))
#else
LANE_BY_LANE(sqrt)
#endif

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

/* Whether every lane holds a positive number that is neither tiny nor huge. */
static inline int is_plain(lanes x) {
    return total_of(if_less_of(ALL(1e-300), x, if_less_of(x, ALL(1e300), ALL(0), ALL(1)), ALL(1))) == 0;
}

/* n log 2 + 2 artanh s, where x = 2^n (1 + s) / (1 - s) with |s| < 0.18. */
__attribute__((noinline)) static lanes log_of(lanes x) {
    if (!is_plain(x)) {
        FOR(k, LANES) x[k] = log(x[k]);
        return x;
    }
    typedef unsigned long long words __attribute__((vector_size(8 * LANES), aligned(8)));
    const words power = ((words)x + (0x3ff0000000000000 - 0x3fe6a09e667f3bcd)) >> 52;
    const lanes m = (lanes)((words)x - ((power - 1023) << 52));
    const lanes n = (lanes)(power | 0x4330000000000000) - (0x1p52 + 1023);
    const lanes s = (m - 1) / (m + 1), s2 = s * s, s4 = s2 * s2, s8 = s4 * s4;
#define ODD(k) (2. / (k) + s2 * (2. / (k + 2)))
    const lanes rest = (ODD(3) + s4 * ODD(7)) + s8 * ((ODD(11) + s4 * ODD(15)) + s8 * ODD(19));
    return n * 0x1.62e42fee00000p-1 + (2 * s + (s * s2 * rest + n * 0x1.a39ef35793c76p-33));
}

__attribute__((noinline)) static lanes pow_of(lanes x, lanes y) {
    if (is_plain(x)) return exponential(y * log_of(x), 0);
    FOR(k, LANES) x[k] = pow(x[k], y[k]);
    return x;
}

/* Eigenvalues, then eigenvectors as the columns of a matrix. One eigenvalue of a deviator always
   lies well apart from the others, so its vector is accurate (Scherzinger and Dohrmann 2008). One
   rotation finds the other two in the plane across it, and keeps them orthogonal if they meet. */
__attribute__((noinline)) static void eigensystem_of(
    lanes xx, lanes xy, lanes yy, lanes zz, lanes xz, lanes yz, lanes system[12]) {
    const lanes mean = (xx + yy + zz) * (1. / 3), first = ((xx - yy) + (xx - zz)) * (1. / 3);
    yy = ((yy - xx) + (yy - zz)) * (1. / 3), xx = first + 1e-150, zz = -xx - yy;
    const lanes size = sqrt_of((xx * xx + yy * yy + zz * zz + 2 * (xy * xy + xz * xz + yz * yz)) * (1. / 6));
    const lanes unit = 1 / size;
    xx *= unit, yy *= unit, zz *= unit, xy *= unit, xz *= unit, yz *= unit;

    /* It is the largest root of x^3 - 3x = |det|, between sqrt 3 and 2, with the sign of det. */
    const lanes det = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz);
    const lanes sign = if_less_of(det, ALL(0), ALL(-1), ALL(1)), d = sign * det;
    lanes root = 1.7321 + d * (0.1653 + d * (-0.0204 + d * 0.00238));
    UNROLLED(step, 2) root = (2 * root * root * root + d) / (3 * root * root - 3);
    root *= sign;

    /* Each column of the adjugate of A - root I lies along its vector. Take the longest. */
    const lanes a = xx - root, b = yy - root, c = zz - root;
    const lanes ab = xz * yz - xy * c, ac = xy * yz - xz * b, bc = xy * xz - yz * a;
    const lanes columns[3][3] = {{b * c - yz * yz, ab, ac}, {ab, a * c - xz * xz, bc}, {ac, bc, a * b - xy * xy}};
    lanes n[3], longest = ALL(-1);
    UNROLLED(k, 3) n[k] = ALL(0);
    UNROLLED(j, 3) {
        UNROLLED(k, 3) n[k] = if_less_of(longest, columns[j][j], columns[j][k], n[k]);
        longest = if_less_of(longest, columns[j][j], columns[j][j], longest);
    }
    const lanes length = sqrt_of(n[0] * n[0] + n[1] * n[1] + n[2] * n[2]);
    const lanes shrink = 1 / if_less_of(n[2], ALL(0), -length, length);
    UNROLLED(k, 3) n[k] *= shrink;

    const lanes tilt = -1 / (1 + n[2]), mixed = n[0] * n[1] * tilt;
    const lanes u[3] = {1 + n[0] * n[0] * tilt, mixed, -n[0]}, v[3] = {mixed, 1 + n[1] * n[1] * tilt, -n[1]};
    const lanes image[3] = {xx * u[0] + xy * u[1] + xz * u[2], xy * u[0] + yy * u[1] + yz * u[2], xz * u[0] + yz * u[1] + zz * u[2]};
    const lanes uu = u[0] * image[0] + u[1] * image[1] + u[2] * image[2], vv = -root - uu;
    const lanes uv = v[0] * image[0] + v[1] * image[1] + v[2] * image[2];
    const lanes gap = vv - uu, reach = sqrt_of(gap * gap + 4 * uv * uv) + 1e-150;
    const lanes tangent = 2 * uv / (gap + if_less_of(gap, ALL(0), -reach, reach));
    const lanes cosine = 1 / sqrt_of(1 + tangent * tangent), sine = tangent * cosine;
    system[0] = mean + size * (uu - tangent * uv);
    system[1] = mean + size * (vv + tangent * uv);
    system[2] = mean + size * root;
    UNROLLED(k, 3) {
        system[3 + 3 * k] = cosine * u[k] - sine * v[k];
        system[4 + 3 * k] = sine * u[k] + cosine * v[k];
        system[5 + 3 * k] = n[k];
    }
}
