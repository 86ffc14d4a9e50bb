/* ILUT(fill, tolerance): Saad (1994), Numer. Linear Algebra Appl. 1, 387-402.

   Row by row, an entry is dropped if it is smaller than the tolerance times the mean size of the
   row's entries; of the rest, the `fill` largest in L and the `fill` largest in U are kept.
   The factors only precondition, so they are stored in single precision. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

typedef struct { int column; float value; } entry;

/* Moves the `keep` largest entries to the front, in any order, and returns how many there are. */
static int keep_largest(entry *row, int count, int keep) {
    for (int low = 0, high = count - 1; count > keep && low < high;) {
        const float pivot = fabsf(row[(low + high) / 2].value);
        int i = low, j = high;
        while (i <= j) {
            while (fabsf(row[i].value) > pivot) i++;
            while (fabsf(row[j].value) < pivot) j--;
            if (i <= j) { entry moved = row[i]; row[i++] = row[j]; row[j--] = moved; }
        }
        if (keep <= j) high = j; else if (keep >= i) low = i; else break;
    }
    return count < keep ? count : keep;
}

/* Row i of L is lower[lower_start[i] .. lower_start[i + 1]), and U likewise. Neither holds the
   diagonal: L's is 1, and `pivots` gets U's. */
int factorise(int n, const int *start, const int *columns, const double *values, int fill,
              double tolerance, int64_t *lower_start, entry *lower, int64_t *upper_start,
              entry *upper, double *pivots) {
    TEMPORARY(double, work, n);
    TEMPORARY(entry, kept, n);
    TEMPORARY(int, reach, n); /* the last column of each row of U */
    lower_start[0] = upper_start[0] = 0;
    for (int i = 0; i < n; i++) {
        /* The order is banded, so walking the band costs less than keeping a list of entries. */
        int first = i, last = i, count = 0;
        double size = 0;
        for (int k = start[i]; k < start[i + 1]; k++) {
            work[columns[k]] = values[k];
            size += fabs(values[k]) / (start[i + 1] - start[i]);
            if (columns[k] < first) first = columns[k];
            if (columns[k] > last) last = columns[k];
        }
        const double threshold = tolerance * size;
        for (int k = first; k < i; k++) {
            if (work[k] == 0) continue;
            const double factor = work[k] / pivots[k];
            work[k] = 0;
            if (fabs(factor) <= threshold) continue;
            kept[count++] = (entry){k, factor};
            for (int64_t e = upper_start[k]; e < upper_start[k + 1]; e++)
                work[upper[e].column] -= factor * upper[e].value;
            if (reach[k] > last) last = reach[k];
        }
        count = keep_largest(kept, count, fill);
        for (int e = 0; e < count; e++) lower[lower_start[i] + e] = kept[e];
        lower_start[i + 1] = lower_start[i] + count;

        pivots[i] = work[i] != 0 ? work[i] : (1e-4 + tolerance) * (size != 0 ? size : 1);
        work[i] = 0, count = 0, reach[i] = i;
        for (int k = i + 1; k <= last; k++) {
            if (fabs(work[k]) > threshold) kept[count++] = (entry){k, work[k]};
            work[k] = 0;
        }
        count = keep_largest(kept, count, fill);
        for (int e = 0; e < count; e++) {
            upper[upper_start[i] + e] = kept[e];
            if (kept[e].column > reach[i]) reach[i] = kept[e].column;
        }
        upper_start[i + 1] = upper_start[i] + count;
    }
    return 0;
}

static inline double dot(const entry *row, int64_t count, const double *x) {
    double a = 0, b = 0, c = 0, d = 0; /* four sums, so that no addition waits for the one before */
    const entry *end = row + count;
    for (; end - row >= 4; row += 4) {
        a += row[0].value * x[row[0].column], b += row[1].value * x[row[1].column];
        c += row[2].value * x[row[2].column], d += row[3].value * x[row[3].column];
    }
    for (; row < end; row++) a += row->value * x[row->column];
    return a + b + c + d;
}

/* Overwrites x with the solution of L U x = x. */
void substitute(int n, const int64_t *lower_start, const entry *lower, const int64_t *upper_start,
                const entry *upper, const double *pivots, double *x) {
    for (int i = 0; i < n; i++)
        x[i] -= dot(lower + lower_start[i], lower_start[i + 1] - lower_start[i], x);
    for (int i = n - 1; i >= 0; i--)
        x[i] = (x[i] - dot(upper + upper_start[i], upper_start[i + 1] - upper_start[i], x)) / pivots[i];
}
