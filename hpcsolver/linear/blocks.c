/* Sparse matrices of N x N blocks, in single precision: products, and ILU by levels of fill
   (Saad 2003, section 10.3). blocks.py puts N in front of this file.

   A block is stored by columns, which are read as whole vectors. What that reads beyond a
   column's end is never used. */
#include "single.h"

#define LANES (N <= 4 ? 4 : 8)
#define PACKS ((N + LANES - 1) / LANES)

typedef float lanes __attribute__((vector_size(4 * LANES), aligned(4)));
typedef union { lanes packs[PACKS]; float at[PACKS * LANES]; } column;
typedef float block[N][N];
typedef struct { const int *start, *columns; block *values; } matrix;
typedef struct { const int *start, *columns; const float *values; } scalar_matrix;

#define ROW(k, a, i) for (int k = (a)->start[i]; k < (a)->start[(i) + 1]; k++)

static inline void add_product(column *sum, const block a, const float *x) {
    FOR(p, PACKS) {
        lanes term = *(const lanes *)(a[0] + p * LANES) * x[0];
        for (int c = 1; c < N; c++) term += *(const lanes *)(a[c] + p * LANES) * x[c];
        sum->packs[p] += term;
    }
}

static inline column row_product(const matrix *a, int i, const float (*x)[N]) {
    column sum = {0};
    ROW(k, a, i) add_product(&sum, a->values[k], x[a->columns[k]]);
    return sum;
}

/* y = A x */
void multiply(int rows, const matrix *a, const float (*x)[N], float (*y)[N]) {
    FLUSH_DENORMALS;
    FOR(i, rows) {
        const column sum = row_product(a, i, x);
        memcpy(y[i], &sum, sizeof y[i]);
    }
}

void round_blocks(int count, const double (*from)[N][N], const int *places, block *to) {
    FOR(k, count) FOR(c, N) FOR(r, N) to[places[k]][c][r] = from[k][c][r];
}

/* The rows first .. first + count - 1 of W^T D A D W, where D is block diagonal and W has `width`
   columns. The product's columns must ascend in each row. */
int galerkin(int rows, const matrix *a, const block *d, const scalar_matrix *w, int width,
             int first, int count, const matrix *product) {
    FLUSH_DENORMALS;
    TEMPORARY(int, slot, width + 1);
    TEMPORARY(int, found, width + 1);
    int widest = 0;
    FOR(i, count) if (product->start[i + 1] - product->start[i] > widest)
        widest = product->start[i + 1] - product->start[i];
    TEMPORARY(column[N], sums, widest + 1); /* one row of A D W */
    memset(product->values, 0, product->start[count] * sizeof(block));
#define OURS(k) (w->columns[k] >= first && w->columns[k] < first + count)
    FOR(i, rows) {
        int wanted = 0, slots = 0;
        ROW(k, w, i) wanted |= OURS(k);
        if (wanted) ROW(k, a, i) {
            const int j = a->columns[k];
            column term[N] = {0};
            FOR(c, N) add_product(&term[c], a->values[k], d[j][c]);
            ROW(m, w, j) {
                int *s = &slot[w->columns[m]];
                if (!*s) found[*s = ++slots] = w->columns[m], memset(sums[*s], 0, sizeof *sums);
                FOR(c, N) FOR(p, PACKS) sums[*s][c].packs[p] += term[c].packs[p] * w->values[m];
            }
        }
        for (int s = 1; s <= slots; s++) {
            block term;
            FOR(c, N) {
                column sum = {0};
                add_product(&sum, d[i], sums[s][c].at);
                memcpy(term[c], &sum, sizeof term[c]);
            }
            ROW(k, w, i) if (OURS(k)) {
                int at = product->start[w->columns[k] - first];
                for (int left = product->start[w->columns[k] - first + 1] - at; left > 1; left -= left / 2)
                    at += product->columns[at + left / 2] <= found[s] ? left / 2 : 0;
                float *target = (float *)product->values[at];
                const float weight = w->values[k];
                FOR(e, N * N) target[e] += weight * ((float *)term)[e];
            }
            slot[found[s]] = 0;
        }
    }
    return 0;
}

/* A = L A R, with L and R block diagonal. */
void scale(int rows, const matrix *a, const block *left, const block *right) {
    FOR(i, rows) ROW(k, a, i) {
        block half = {0}, whole = {0};
        FOR(c, N) FOR(m, N) FOR(r, N) half[c][r] += a->values[k][m][r] * right[a->columns[k]][c][m];
        FOR(c, N) FOR(m, N) FOR(r, N) whole[c][r] += left[i][m][r] * half[c][m];
        memcpy(a->values[k], whole, sizeof whole);
    }
}

/* Finds the pattern of L and of U, without the diagonal, and returns 1 if `room` is too small.
   An entry of the matrix has level 0, and one filled in by two others the sum of theirs plus 1.
   The columns must ascend in each row. */
int ilu_pattern(int rows, const int *start, const int *columns, int levels, int room,
                int *lower_start, int *lower, int *upper_start, int *upper) {
    TEMPORARY(int, next, rows + 1);
    TEMPORARY(int, level, rows + 1);
    TEMPORARY(short, upper_level, room);
    int below = lower_start[0] = 0, above = upper_start[0] = 0;
    FOR(i, rows) {
        int last = rows; /* the row is a list in ascending order, which starts and ends here */
        for (int k = start[i]; k < start[i + 1]; k++) last = next[last] = columns[k], level[last] = 0;
        next[last] = rows;
        int count = start[i + 1] - start[i];
        for (int j = next[rows]; j < i; j = next[j]) if (level[j] < levels)
            for (int k = upper_start[j], at = j; k < upper_start[j + 1]; k++) {
                const int filled = level[j] + upper_level[k] + 1, c = upper[k];
                if (filled > levels) continue;
                while (next[at] <= c) at = next[at];
                if (at != c) next[c] = next[at], next[at] = c, level[c] = filled, count++;
                else if (filled < level[c]) level[c] = filled;
            }
        if (count > room - below || count > room - above) return 1;
        for (int j = next[rows]; j < rows; j = next[j]) {
            if (j < i) lower[below++] = j;
            if (j > i) upper_level[above] = level[j], upper[above++] = j;
        }
        lower_start[i + 1] = below, upper_start[i + 1] = above;
    }
    return 0;
}

/* Gauss-Jordan elimination with pivoting. A singular block becomes NaN. */
static void invert(const column *a, block inverse) {
    double m[N][2 * N];
    FOR(r, N) FOR(c, N) m[r][c] = a[c].at[r], m[r][N + c] = r == c;
    FOR(k, N) {
        int best = k;
        for (int r = k; r < N; r++) if (fabs(m[r][k]) > fabs(m[best][k])) best = r;
        double row[2 * N], scale = 1 / m[best][k];
        FOR(c, 2 * N) row[c] = m[best][c] * scale, m[best][c] = m[k][c];
        FOR(r, N) {
            const double factor = m[r][k];
            FOR(c, 2 * N) m[r][c] -= factor * row[c];
        }
        FOR(c, 2 * N) m[k][c] = row[c];
    }
    FOR(r, N) FOR(c, N) inverse[c][r] = m[r][N + c];
}

/* A + diag(shift) = (I + L) (D + U), nearly. The rows are taken in `order`, and `place` says where
   each column of A stands in that order, or is `rows` if it is left out. `pivots` hold inv(D). */
int ilu_factorise(int rows, const matrix *a, const float (*shift)[N], const int *order,
                  const int *place, const matrix *lower, const matrix *upper, block *pivots) {
    FLUSH_DENORMALS;
    TEMPORARY(int, slot, rows + 1); /* 0 for what is dropped */
    int widest = 0;
    FOR(i, rows) {
        const int count = lower->start[i + 1] - lower->start[i] + upper->start[i + 1] - upper->start[i];
        if (count > widest) widest = count;
    }
    TEMPORARY(column[N], row, widest + 2);
    FOR(i, rows) {
        int count = 1;
        ROW(k, lower, i) slot[lower->columns[k]] = count++;
        slot[i] = count++;
        ROW(k, upper, i) slot[upper->columns[k]] = count++;
        memset(row, 0, count * sizeof *row);
        ROW(k, a, order[i]) FOR(c, N)
            memcpy(&row[slot[place[a->columns[k]]]][c], a->values[k][c], sizeof(float[N]));
        FOR(c, N) row[slot[i]][c].at[c] += shift[order[i]][c];
        ROW(k, lower, i) {
            const int j = lower->columns[k];
            column factor[N] = {0};
            FOR(c, N) FOR(m, N) FOR(p, PACKS) factor[c].packs[p] += row[slot[j]][m].packs[p] * pivots[j][c][m];
            FOR(c, N) memcpy(lower->values[k][c], &factor[c], sizeof(float[N]));
            slot[j] = 0;
            ROW(u, upper, j) if (slot[upper->columns[u]]) {
                column *target = row[slot[upper->columns[u]]];
                FOR(c, N) FOR(p, PACKS) {
                    lanes sum = target[c].packs[p];
                    FOR(m, N) sum -= factor[m].packs[p] * upper->values[u][c][m];
                    target[c].packs[p] = sum;
                }
            }
        }
        invert(row[slot[i]], pivots[i]);
        slot[i] = 0;
        ROW(k, upper, i) {
            FOR(c, N) memcpy(upper->values[k][c], &row[slot[upper->columns[k]]][c], sizeof(float[N]));
            slot[upper->columns[k]] = 0;
        }
    }
    return 0;
}

/* Solves with the factors, in place. */
void ilu_solve(int rows, const matrix *lower, const matrix *upper, const block *pivots, float (*x)[N]) {
    FLUSH_DENORMALS;
    FOR(i, rows) {
        const column sum = row_product(lower, i, x);
        FOR(r, N) x[i][r] -= sum.at[r];
    }
    for (int i = rows - 1; i >= 0; i--) {
        column left = {0}, solved = {0};
        for (int k = upper->start[i + 1] - 1; k >= upper->start[i]; k--)
            add_product(&left, upper->values[k], x[upper->columns[k]]);
        FOR(r, N) left.at[r] = x[i][r] - left.at[r];
        add_product(&solved, pivots[i], left.at);
        FOR(r, N) x[i][r] = solved.at[r];
    }
}
