/* The stress of one mode after a homogeneous flow starts from rest, for many modes and flows.
 *
 * The N unknowns are the components xx, xy, yy and zz of C - I, and any scalars. The traced
 * functions `motion` (their rates), `slopes` (the Jacobian of those) and `response` (the components
 * of S) come before this text. Each reads the unknowns, and after them the numbers of its system.
 */

#define ORDER 4
#define TOLERANCE 1e-6
#define MOST_STEPS 20000

/* Factorise a in place, with row pivoting. */
static void factorise(double a[N][N], int pivots[N]) {
    FOR(k, N) {
        int p = k;
        for (int i = k + 1; i < N; i++) p = fabs(a[i][k]) > fabs(a[p][k]) ? i : p;
        pivots[k] = p;
        FOR(j, N) {
            double swapped = a[k][j];
            a[k][j] = a[p][j], a[p][j] = swapped;
        }
        for (int i = k + 1; i < N; i++) {
            a[i][k] /= a[k][k];
            for (int j = k + 1; j < N; j++) a[i][j] -= a[i][k] * a[k][j];
        }
    }
}

static void solve(double a[N][N], const int pivots[N], double b[N]) {
    FOR(k, N) {
        double swapped = b[k];
        b[k] = b[pivots[k]], b[pivots[k]] = swapped;
    }
    FOR(i, N) FOR(j, i) b[i] -= a[i][j] * b[j];
    for (int i = N - 1; i >= 0; i--) {
        for (int j = i + 1; j < N; j++) b[i] -= a[i][j] * b[j];
        b[i] /= a[i][i];
    }
}

/* Take the step h from y by 1, 2, ... linearly implicit Euler steps, and extrapolate their results
 * to infinitely many. Return the error over its tolerance: NaN if the model is undefined there. */
static double try_step(double *slots, const int *in, const double y[N], double h, double next[N]) {
    double jacobian[N][N], first[N], ends[ORDER][N], error = 0, size = 0;
    FOR(i, N) slots[i] = y[i];
    slopes(slots, in, jacobian[0]);
    motion(slots, in, first);
    FOR(k, ORDER) {
        double matrix[N][N], change[N], part = h / (k + 1);
        int pivots[N];
        FOR(i, N) FOR(j, N) matrix[i][j] = (i == j) - part * jacobian[i][j];
        factorise(matrix, pivots);
        FOR(i, N) slots[i] = y[i], change[i] = first[i];
        FOR(step, k + 1) {
            if (step) motion(slots, in, change);
            solve(matrix, pivots, change);
            FOR(i, N) slots[i] += part * change[i];
        }
        FOR(i, N) ends[k][i] = slots[i];
        for (int j = k - 1; j >= 0; j--)
            FOR(i, N) ends[j][i] = ends[j + 1][i] + (ends[j + 1][i] - ends[j][i]) * (j + 1) / (k - j);
    }
    FOR(i, N) next[i] = slots[i] = ends[0][i], size = fmax(size, fabs(next[i]));
    FOR(i, N) {
        double share = (ends[0][i] - ends[1][i]) / (fabs(next[i]) + 0.01 * fmin(size, 1) + 1e-300);
        error += share * share;
    }
    motion(slots, in, first);
    FOR(i, N) error += 0 * first[i];
    return sqrt(error) / TOLERANCE;
}

/* System s has `width` numbers, and the rising times from starts[s] to starts[s + 1]. Write its
 * S(C) at each of them, or NaN from where it could not be followed. */
void grow(int systems, int width, const double *numbers, const int64_t *starts, const double *times, double *stresses) {
    double slots[N + width];
    int in[N + width];
    FOR(i, N + width) in[i] = i;
    FOR(s, systems) {
        /* At rest itself a model may be singular, as one with a yield stress is. */
        double y[N] = {0, 1e-30, 0, 0}, next[N], t = 0, h = 1e-4 * times[starts[s]];
        int steps = 0;
        FOR(i, width) slots[N + i] = numbers[(int64_t)s * width + i];
        for (int64_t k = starts[s]; k < starts[s + 1]; k++) {
            while (t < times[k] && steps++ < MOST_STEPS) {
                double taken = fmin(h, times[k] - t), error = try_step(slots, in, y, taken, next);
                double fitting = taken * fmin(fmax(0.85 / sqrt(sqrt(error)), 0.1), 5);
                if (error <= 1) {
                    FOR(i, N) y[i] = next[i];
                    t = taken < h ? times[k] : t + h;
                }
                h = error <= 1 && taken < h ? fmax(h, fitting) : fitting;
            }
            steps--;
            FOR(i, N) slots[i] = t < times[k] ? NAN : y[i];
            response(slots, in, stresses + 4 * k);
        }
    }
}
