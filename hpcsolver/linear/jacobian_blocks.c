/* Sums of element matrices, as sparse matrices of dense blocks in single precision. A block is
   stored by columns. jacobian_blocks.py says what the arrays hold. */
#include "single.h"

/* Finds where the block of each two sites of each element is, among those of a sorted pattern. */
void locate(int count, int nodes, const int *sites, const int *start, const int *columns, int *places) {
    for (; count--; sites += nodes) FOR(i, nodes) FOR(j, nodes) {
        int low = start[sites[i]];
        for (int left = start[sites[i] + 1] - low; left > 1; left -= left / 2)
            low += columns[low + left / 2] <= sites[j] ? left / 2 : 0;
        *places++ = low;
    }
}

/* Adds element matrices, in rows. Place p is own[p], or lent[-1 - p] if it is negative. */
void add(int count, int nodes, const int *places, int rows, int columns, const double *values,
         float *own, float *lent) {
    const int64_t length = nodes * columns, size = rows * columns;
    FOR(row, count * nodes) FOR(j, nodes) {
        const int place = *places++;
        float *to = place < 0 ? lent + (-1 - place) * size : own + place * size;
        const double *from = values + row * rows * length + j * columns;
        FOR(c, columns) FOR(r, rows) *to++ += from[r * length + c];
    }
}

/* y = A x */
void multiply(int sites, const int *start, const int *others, int rows, int columns,
              const float *values, const float *x, float *restrict y) {
    FLUSH_DENORMALS;
    memset(y, 0, sizeof *y * sites * rows);
    for (int i = 0; i < sites; i++, y += rows) for (int k = start[i]; k < start[i + 1]; k++)
        for (int c = 0; c < columns; c++, values += rows) {
            const float factor = x[(int64_t)others[k] * columns + c];
            FOR(r, rows) y[r] += values[r] * factor;
        }
}
