/* Sparse matrices of N x N blocks, in single precision: products, and ILU by levels of fill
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

/* It spills into the next block, so the blocks must be written in ascending order. */
static inline void shorten(const column *a, short_block to) {
    for (int c = 0; c < N; c += 2) FOR(p, PACKS) {
        const words odd = c + 1 < N ? ((words)a[c + 1].packs[p] + 0x8000) >> 16 : (words){0};
        *(words *)(to[c / 2] + p * LANES) = ((words)a[c].packs[p] + 0x8000) & 0xffff0000 | odd;
    }
}

/* sum += sign a b, where the columns of each factor are so many numbers apart. As many columns of
   the sum as the registers hold are made at once. */
#define AT_ONCE (PACKS > 6 ? 1 : PACKS > 4 ? 2 : PACKS > 2 ? 3 : 6)
#define PADDED (PACKS * LANES)
static inline __attribute__((always_inline)) void
add_block_product(column *sum, float sign, const void *a, int a_apart, const void *b, int b_apart) {
    for (int first = 0; first < N; first += AT_ONCE) {
        lanes part[AT_ONCE][PACKS] = {0};
        FOR(m, N) FOR(c, AT_ONCE) FOR(p, PACKS)
            part[c][p] += *(const lanes *)((const float *)a + m * a_apart + p * LANES) *
                          ((const float *)b)[(first + c < N ? first + c : first) * b_apart + m];
        FOR(c, AT_ONCE) if (first + c < N) FOR(p, PACKS) sum[first + c].packs[p] += sign * part[c][p];
    }
}

/* Rows differ in length, and each mispredicted end of one would stall the stream from memory. */
static inline void fetch(const void *block, int size, int direction) {
    for (int at = 0; at < size; at += 64) __builtin_prefetch((const char *)block + at + direction * 4096);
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
        ROW(k, a, i) fetch(a->values[k], sizeof(block), 1), add_product(&sum, a->values[k], x[a->columns[k]]);
        FOR(r, N) y[i][r] = b ? b[i][r] - sum.at[r] : sum.at[r];
    }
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
            fetch(a->values[k], sizeof(block), 1);
            add_block_product(term, 1, a->values[k], N, d[j], N);
            ROW(m, w, j) {
                int *s = &slot[w->columns[m]];
                if (!*s) found[*s = ++slots] = w->columns[m], memset(sums[*s], 0, sizeof *sums);
                FOR(c, N) FOR(p, PACKS) sums[*s][c].packs[p] += term[c].packs[p] * w->values[m];
            }
        }
        for (int s = 1; s <= slots; s++) {
            column padded[N] = {0};
            add_block_product(padded, 1, d[i], N, sums[s], PADDED);
            float term[N * N + PADDED];
            FOR(c, N) memcpy(term + c * N, &padded[c], sizeof(column));
            ROW(k, w, i) if (OURS(k)) {
                int at = product->start[w->columns[k] - first];
                for (int left = product->start[w->columns[k] - first + 1] - at; left > 1; left -= left / 2)
                    at += product->columns[at + left / 2] <= found[s] ? left / 2 : 0;
                float *target = (float *)product->values[at];
                const float weight = w->values[k];
                FOR(e, N * N) target[e] += weight * term[e];
            }
            slot[found[s]] = 0;
        }
    }
    return 0;
}

/* A = L A R, with L and R block diagonal. */
void scale(int rows, const matrix *a, const block *left, const block *right) {
    FOR(i, rows) ROW(k, a, i) {
        column half[N] = {0}, whole[N] = {0};
        add_block_product(half, 1, a->values[k], N, right[a->columns[k]], N);
        add_block_product(whole, 1, left[i], N, half, PADDED);
        FOR(c, N) memcpy(a->values[k][c], &whole[c], sizeof(float[N]));
    }
}

/* Finds the pattern of L and of U, without the diagonal, and returns 1 if `room` is too small.
   An entry of the matrix has level 0, and one filled in by two others the sum of theirs plus 1. It
   is kept up to the lesser of the `levels` of its row and its column. The rows are taken in `order`,
   and `place` says where each column stands in that order, or is `rows` if it is left out. */
int ilu_pattern(int rows, const matrix *a, const int *order, const int *place, const int *levels,
                int room, int *lower_start, int *lower, int *upper_start, int *upper) {
    TEMPORARY(int, next, rows + 1); /* the row as a list in ascending order, from and to `rows` */
    TEMPORARY(int, level, rows + 1);
    TEMPORARY(char, upper_level, room);
    int below = lower_start[0] = 0, above = upper_start[0] = 0;
    FOR(i, rows) {
        int count = 0;
        next[rows] = rows;
        ROW(k, a, order[i]) {
            int at = rows;
            const int c = place[a->columns[k]];
            if (c == rows) continue;
            while (next[at] < c) at = next[at];
            next[c] = next[at], next[at] = c, level[c] = 0, count++;
        }
        for (int j = next[rows]; j < i; j = next[j]) if (level[j] < levels[i])
            for (int k = upper_start[j], at = j; k < upper_start[j + 1]; k++) {
                const int filled = level[j] + upper_level[k] + 1, c = upper[k];
                if (filled > levels[i] || filled > levels[c]) continue;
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
    /* The rows of U that are still needed, unrounded. In stretched cells a pivot is a small
       difference of large numbers, and rounding those first can even turn its sign. */
    int window = 1;
    FOR(i, rows) if (LENGTH(lower, i)) {
        const int needed = upper->start[i] - upper->start[lower->columns[lower->start[i]]];
        if (needed > window) window = needed;
    }
    TEMPORARY(column[2][N], recent, window); /* each block, and its transpose */
    FOR(i, rows) {
        int count = 1;
        ROW(k, lower, i) found[count++] = lower->columns[k];
        found[count++] = i;
        ROW(k, upper, i) found[count++] = upper->columns[k];
        const int kept = count;
        for (int s = 1; s < kept; s++) slot[found[s]] = s;
        memset(row, 0, kept * sizeof *row);
        if (i + 1 < rows) fetch(a->values[a->start[order[i + 1]]], LENGTH(a, order[i + 1]) * sizeof(block), 0);
        ROW(k, a, order[i]) FOR(c, N)
            memcpy(&row[slot[place[a->columns[k]]]][c], a->values[k][c], sizeof(column));
        ROW(k, lower, i) {
            const int j = lower->columns[k];
            column factor[N] = {0};
            add_block_product(factor, 1, row[slot[j]], PADDED, pivots[j], N);
            shorten(factor, lower->values[k]);
            int at = upper->start[j] % window;
            ROW(u, upper, j) {
                int *s = &slot[upper->columns[u]];
                if (!*s) found[*s = count++] = upper->columns[u], row[*s][0] = (column){0};
                if (*s < kept) add_block_product(row[*s], -1, factor, PADDED, recent[at][0], PADDED);
                else FOR(p, PACKS) { /* of what is dropped, only the diagonal counts */
                    lanes sum = {0};
                    FOR(m, N) sum += factor[m].packs[p] * recent[at][1][m].packs[p];
                    row[*s][0].packs[p] += sum;
                }
                if (++at == window) at = 0;
            }
        }
        column *pivot = row[slot[i]], dropped = {0};
        for (int s = kept; s < count; s++) FOR(p, PACKS)
            dropped.packs[p] += (lanes)((words)row[s][0].packs[p] & 0x7fffffff);
        FOR(c, N) pivot[c].at[c] += of_own[c] * fabsf(pivot[c].at[c]) + of_dropped[c] * dropped.at[c];
        invert(pivot, pivots[i]);
        ROW(k, upper, i) {
            const column *entry = row[slot[upper->columns[k]]];
            column(*copies)[N] = recent[k % window];
            shorten(entry, upper->values[k]);
            memcpy(copies[0], entry, sizeof *row);
            FOR(c, N) FOR(r, N) copies[1][r].at[c] = entry[c].at[r];
        }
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
        if (i + 8 < rows) fetch(b[order[i + 8]], sizeof *b, 0);
        ROW(k, lower, i) {
            fetch(lower->values[k], sizeof(short_block), 1);
            subtract_short_product(&left, lower->values[k], x[lower->columns[k]]);
        }
        FOR(r, N) x[i][r] = b[order[i]][r] + left.at[r];
    }
    for (int i = rows - 1; i >= 0; i--) {
        column left = {0}, solved = {0};
        if (i >= 8) fetch(y[order[i - 8]], sizeof *y, 0);
        fetch(pivots[i], sizeof(block), -1);
        for (int k = upper->start[i + 1] - 1; k >= upper->start[i]; k--) {
            fetch(upper->values[k], sizeof(short_block), -1);
            subtract_short_product(&left, upper->values[k], x[upper->columns[k]]);
        }
        FOR(r, N) left.at[r] += x[i][r];
        add_product(&solved, pivots[i], left.at);
        FOR(r, N) x[i][r] = solved.at[r];
        if (order[i] < wanted) FOR(r, N) y[order[i]][r] += solved.at[r];
    }
}
