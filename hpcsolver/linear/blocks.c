/* Sparse matrices of N x N blocks, in single precision: products, and ILU with one level of fill
   (Saad 2003, section 10.3). blocks.py puts N in front of this file.

   A block is stored by columns, which are read as whole vectors. What that reads beyond a
   column's end is never used. */
#include "single.h"

#ifdef __AVX__
#define LANES (N <= 4 ? 4 : 8)
#else /* compilers split a vector that is wider than the processor's badly */
#define LANES 4
#endif
#define PACKS ((N + LANES - 1) / LANES)

typedef float lanes __attribute__((vector_size(4 * LANES), aligned(4)));
typedef union { lanes packs[PACKS]; float at[PACKS * LANES]; } column;
typedef float block[N][N];
typedef struct { const int *start, *columns; block *values; } matrix;
typedef struct { const int *start, *columns; const float *values; } scalar_matrix;

/* L and U keep the upper 16 bits of each number, which halves their memory and the time to read
   them. Two columns share their words, so that a mask or a shift brings either back. */
typedef uint32_t words __attribute__((vector_size(4 * LANES), aligned(4)));
typedef uint32_t short_block[(N + 1) / 2][N];
typedef struct { const int *start, *columns; short_block *values; } triangle;

#define ROW(k, a, i) for (int k = (a)->start[i]; k < (a)->start[(i) + 1]; k++)
#define LENGTH(a, i) ((a)->start[(i) + 1] - (a)->start[i])

static inline void add_product(column *sum, const block a, const float *x) {
    FOR(p, PACKS) {
        lanes term = *(const lanes *)(a[0] + p * LANES) * x[0];
        for (int c = 1; c < N; c++) term += *(const lanes *)(a[c] + p * LANES) * x[c];
        sum->packs[p] += term;
    }
}

static inline lanes widened(const short_block a, int c, int p) {
    const words both = *(const words *)(a[c / 2] + p * LANES);
    return (lanes)(c % 2 ? both << 16 : both & 0xffff0000);
}

static inline void shorten(const column *a, short_block to) {
    FOR(c, N) FOR(r, N) {
        const uint32_t rounded = (((const uint32_t *)a[c].at)[r] + 0x8000) & 0xffff0000;
        to[c / 2][r] = c % 2 ? to[c / 2][r] | rounded >> 16 : rounded;
    }
}

static inline void subtract_short_product(column *sum, const short_block a, const float *x) {
    FOR(p, PACKS) {
        lanes even = widened(a, 0, p) * x[0], odd = widened(a, 1, p) * x[1];
        for (int c = 2; c < N; c += 2) {
            even += widened(a, c, p) * x[c];
            if (c + 1 < N) odd += widened(a, c + 1, p) * x[c + 1];
        }
        sum->packs[p] -= even + odd;
    }
}

/* y = A x, or b - A x if there is a b */
void multiply(int rows, const matrix *a, const float (*x)[N], const float (*b)[N], float (*y)[N]) {
    FLUSH_DENORMALS;
    FOR(i, rows) {
        column sum = {0};
        ROW(k, a, i) add_product(&sum, a->values[k], x[a->columns[k]]);
        FOR(r, N) y[i][r] = b ? b[i][r] - sum.at[r] : sum.at[r];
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
    FOR(i, count) if (LENGTH(product, i) > widest) widest = LENGTH(product, i);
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
   It has the matrix's entries, and those that two of them fill in. The rows are taken in `order`,
   and `place` says where each column stands in that order, or is `rows` if it is left out. */
int ilu_pattern(int rows, const matrix *a, const int *order, const int *place, int room,
                int *lower_start, int *lower, int *upper_start, int *upper) {
    TEMPORARY(int, seen, rows + 1); /* 1 + the last row that had the column */
    TEMPORARY(int, found, rows + 1);
    int below = lower_start[0] = 0, above = upper_start[0] = 0;
    FOR(i, rows) {
        int count = 0;
        seen[i] = seen[rows] = i + 1;
        ROW(k, a, order[i]) {
            const int j = place[a->columns[k]];
            if (seen[j] <= i) seen[found[count++] = j] = i + 1;
            if (j < i) ROW(m, a, order[j]) {
                const int c = place[a->columns[m]];
                if (c > j && seen[c] <= i) seen[found[count++] = c] = i + 1;
            }
        }
        if (count > room - below || count > room - above) return 1;
        FOR(n, count) {
            if (found[n] > i) { upper[above++] = found[n]; continue; }
            int at = below++; /* L's columns must ascend */
            for (; at > lower_start[i] && lower[at - 1] > found[n]; at--) lower[at] = lower[at - 1];
            lower[at] = found[n];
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

/* A = (I + L) (D + U), nearly, and `pivots` hold inv(D). Each unknown's entry on the diagonal gains
   its share `of_own` of its own size, and `of_dropped` of the sizes of all that is dropped between
   it and the same unknown of other rows. */
int ilu_factorise(int rows, const matrix *a, const float *of_own, const float *of_dropped,
                  const int *order, const int *place, const triangle *lower, const triangle *upper,
                  block *pivots) {
    FLUSH_DENORMALS;
    TEMPORARY(int, slot, rows + 1); /* 0 for a column that the row has not met */
    int widest = 0;
    FOR(i, rows) {
        int count = LENGTH(upper, i);
        ROW(k, lower, i) count += 1 + LENGTH(upper, lower->columns[k]);
        if (count > widest) widest = count < rows ? count : rows;
    }
    TEMPORARY(column[N], row, widest + 2);
    TEMPORARY(int, found, widest + 2);
    FOR(i, rows) {
        int count = 1;
        ROW(k, lower, i) found[count++] = lower->columns[k];
        found[count++] = i;
        ROW(k, upper, i) found[count++] = upper->columns[k];
        const int kept = count;
        for (int s = 1; s < kept; s++) slot[found[s]] = s;
        memset(row, 0, kept * sizeof *row);
        ROW(k, a, order[i]) FOR(c, N) FOR(p, PACKS)
            row[slot[place[a->columns[k]]]][c].packs[p] = *(const lanes *)(a->values[k][c] + p * LANES);
        ROW(k, lower, i) {
            const int j = lower->columns[k];
            column factor[N] = {0}, transposed[N] = {0};
            FOR(c, N) FOR(m, N) FOR(p, PACKS) factor[c].packs[p] += row[slot[j]][m].packs[p] * pivots[j][c][m];
            FOR(c, N) FOR(r, N) transposed[r].at[c] = factor[c].at[r];
            shorten(factor, lower->values[k]);
            ROW(u, upper, j) {
                int *s = &slot[upper->columns[u]];
                if (!*s) found[*s = count++] = upper->columns[u], memset(row[*s], 0, sizeof *row);
                column *target = row[*s], entry[N];
                FOR(c, N) FOR(p, PACKS) entry[c].packs[p] = widened(upper->values[u], c, p);
                if (*s >= kept) /* only its diagonal counts: column c gets the terms of entry c */
                    FOR(c, N) FOR(p, PACKS) target[c].packs[p] += transposed[c].packs[p] * entry[c].packs[p];
                else FOR(c, N) FOR(p, PACKS) {
                    lanes sum = target[c].packs[p];
                    FOR(m, N) sum -= factor[m].packs[p] * entry[c].at[m];
                    target[c].packs[p] = sum;
                }
            }
        }
        column *pivot = row[slot[i]];
        FOR(c, N) pivot[c].at[c] += of_own[c] * fabsf(pivot[c].at[c]);
        for (int s = kept; s < count; s++) FOR(c, N) {
            float dropped = 0;
            FOR(m, N) dropped += row[s][c].at[m];
            pivot[c].at[c] += of_dropped[c] * fabsf(dropped);
        }
        invert(pivot, pivots[i]);
        ROW(k, upper, i) shorten(row[slot[upper->columns[k]]], upper->values[k]);
        for (int s = 1; s < count; s++) slot[found[s]] = 0;
    }
    return 0;
}

/* Adds the first `wanted` rows of the solution for b to y. `x` is room to work in. */
void ilu_solve(int rows, const int *order, const triangle *lower, const triangle *upper,
               const block *pivots, const float (*b)[N], float (*x)[N], int wanted, float (*y)[N]) {
    FLUSH_DENORMALS;
    FOR(i, rows) {
        column left = {0};
        ROW(k, lower, i) subtract_short_product(&left, lower->values[k], x[lower->columns[k]]);
        FOR(r, N) x[i][r] = b[order[i]][r] + left.at[r];
    }
    for (int i = rows - 1; i >= 0; i--) {
        column left = {0}, solved = {0};
        for (int k = upper->start[i + 1] - 1; k >= upper->start[i]; k--)
            subtract_short_product(&left, upper->values[k], x[upper->columns[k]]);
        FOR(r, N) left.at[r] += x[i][r];
        add_product(&solved, pivots[i], left.at);
        FOR(r, N) x[i][r] = solved.at[r];
        if (order[i] < wanted) FOR(r, N) y[order[i]][r] += solved.at[r];
    }
}
