/* Multifrontal LU of a sum of element matrices (Duff and Reid 1983; Liu 1992).

   It works on whole sites, `block` unknowns at a time, and in single precision, since it only
   preconditions. The first `eliminated` sites are factorised; on the rest it leaves the Schur
   complement. A front [F11 F12; F21 F22] keeps X = inv(F11), F21 and W = X F12, and hands
   F22 - F21 W to its parent. Pivots are chosen within F11. */
#include "single.h"

#define WIDEST 480 /* unknowns in F11: wider, and inverting it costs more than it saves */

/* A BLAS has integers of 32 or of 64 bits. It gets them by address, so where the low bytes come
   first, wide ones serve both kinds. Only the BLAS itself reads the pivots that it writes. */
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
typedef int64_t integer;
#else
typedef int integer;
#endif

static struct {
    void (*gemm)(char *, char *, integer *, integer *, integer *, float *, float *, integer *,
                 float *, integer *, float *, float *, integer *);
    void (*gemv)(char *, integer *, integer *, float *, float *, integer *, float *, integer *,
                 float *, float *, integer *);
    void (*getrf)(integer *, integer *, float *, integer *, integer *, integer *);
    void (*getri)(integer *, float *, integer *, integer *, float *, integer *, integer *);
} blas;

void use_blas(const void *addresses) { memcpy(&blas, addresses, sizeof blas); }

typedef struct {
    int first, pivots, borders;  /* in sites: the pivots are first .. first + pivots - 1 */
    int parent, child, sibling;  /* fronts, or -1 */
    int stack;                   /* parents and children alternate between two stacks */
    int *border;                 /* ascending */
    int64_t panel, update;       /* where [X; F21] and W transposed are; where F22 is */
} front;

typedef struct {
    int sites, eliminated, block, count, *front_of, widest_border;
    int64_t entries, stack_size[2];
    front *fronts;
} tree;

/* Frees a tree, which may be unfinished. */
void discard(tree *t) {
    FOR(s, t->count) free(t->fronts[s].border);
    free(t->fronts), free(t->front_of), free(t);
}

/* Row i of the pattern is lower[start[i] .. start[i + 1]). Finds the elimination tree and the
   number of entries below each diagonal, and returns in `order` a postorder of the tree in which
   each site follows its fullest child. */
int analyse(int sites, int eliminated, const int *start, const int *lower, int *parent,
            int *below, int *order) {
    TEMPORARY(int, seen, sites);
    TEMPORARY(int, child, sites + 1);
    TEMPORARY(int, sibling, sites + 1);
    FOR(i, sites + 1) child[i] = sibling[i] = -1;
    FOR(i, sites) {
        parent[i] = -1, below[i] = 0, seen[i] = i;
        for (int k = start[i]; k < start[i + 1]; k++)
            for (int j = lower[k]; j < eliminated && seen[j] != i; j = parent[j]) {
                seen[j] = i, below[j]++;
                if (parent[j] < 0) parent[j] = i;
            }
    }
#define ABOVE(j) (parent[j] < 0 || parent[j] >= eliminated ? eliminated : parent[j])
    FOR(j, eliminated) {
        int *place = &child[ABOVE(j)];
        if (*place >= 0 && below[*place] > below[j]) place = &sibling[*place];
        sibling[j] = *place, *place = j;
    }
    for (int next = eliminated, j = child[eliminated]; next > 0;) { /* backwards: parents first */
        order[--next] = j;
        if (child[j] >= 0) { j = child[j]; continue; }
        while (j != eliminated && sibling[j] < 0) j = ABOVE(j);
        j = sibling[j];
    }
    for (int i = eliminated; i < sites; i++) order[i] = i;
    return 0;
}

/* Groups sites, given in that postorder, into fronts, and lays out the storage. */
tree *plan(int sites, int eliminated, int block, const int *start, const int *lower,
           const int *parent, const int *below) {
    tree *t = calloc(1, sizeof *t);
    if (!t) return NULL;
    *t = (tree){sites, eliminated, block, 0, calloc(sites + 1, sizeof(int))};
    front *fronts = t->fronts = calloc(sites + 1, sizeof *fronts);
    if (!t->front_of || !fronts) return discard(t), NULL;
    for (int first = 0, j = 0; j < sites; first = ++j) {
        if (j >= eliminated) j = sites - 1;
        /* Take in the parent while that stores few zeros: wide fronts factorise faster. */
        for (double needed = below[j] + 1; j + 1 < eliminated && parent[j] == j + 1; j++) {
            const double width = j + 2 - first, stored = width * (below[j + 1] + (width + 1) / 2);
            needed += below[j + 1] + 1;
            if (width * block > WIDEST || stored > (width * block <= 24 ? 1.3 : 1.08) * needed) break;
        }
        for (int i = first; i <= j; i++) t->front_of[i] = t->count;
        fronts[t->count++] = (front){first, j + 1 - first, 0, -1, -1, -1};
        if (j < eliminated && !(fronts[t->count - 1].border = calloc(below[j] + 1, sizeof(int))))
            return discard(t), NULL;
    }
    int *seen = calloc(t->count + 1, sizeof *seen); /* by which site last; site 0 is in no border */
    if (!seen) return discard(t), NULL;
    FOR(i, sites) for (int k = start[i]; k < start[i + 1]; k++)
        for (int s = t->front_of[lower[k]]; s != t->front_of[i] && seen[s] != i; s = fronts[s].parent) {
            seen[s] = i, fronts[s].border[fronts[s].borders++] = i;
            if (fronts[s].parent < 0) fronts[s].parent = t->front_of[i];
        }
    free(seen);
    for (int s = t->count - 1; s >= 0; s--) if (fronts[s].parent >= 0) {
        front *above = &fronts[fronts[s].parent];
        fronts[s].stack = !above->stack, fronts[s].sibling = above->child, above->child = s;
    }
    int64_t top[2] = {0, 0};
    FOR(s, t->count) {
        front *f = &fronts[s];
        const int64_t n = f->pivots * block, m = f->borders * block;
        f->panel = t->entries, t->entries += n * (n + 2 * m);
        f->update = top[f->stack], top[f->stack] += m * m;
        if (top[f->stack] > t->stack_size[f->stack]) t->stack_size[f->stack] = top[f->stack];
        if (f->child >= 0) top[!f->stack] = fronts[f->child].update;
        if (m > t->widest_border) t->widest_border = m;
    }
    return t;
}

/* The entries of the factors, and those that factorising needs for a while. */
int64_t entries(const tree *t) { return t->entries; }
int64_t workspace(const tree *t) {
    return t->stack_size[0] + t->stack_size[1] + (int64_t)(t->widest_border + 64) * (WIDEST + t->block);
}

double operations(const tree *t) {
    double total = 0;
    FOR(s, t->count) if (t->fronts[s].first < t->eliminated) {
        const double n = t->fronts[s].pivots * t->block, m = t->fronts[s].borders * t->block;
        total += 2 * n * (n * n + n * m + m * m);
    }
    return total;
}

/* Where a site stands in a front: among the pivots, or after them in the border. */
static inline int position(const front *f, int site) {
    if (site < f->first + f->pivots) return site - f->first;
    int low = 0;
    for (int count = f->borders; count > 1; count -= count / 2)
        low += f->border[low + count / 2] <= site ? count / 2 : 0;
    return f->pivots + low;
}

/* Adds element matrices, in rows, where the factors will be. Sites below zero are left out. */
void add(const tree *t, float *factors, int count, int nodes, const int *sites, const double *values) {
    const int b = t->block;
    const int64_t width = nodes * b;
    for (; count--; sites += nodes, values += width * width) FOR(j, nodes) if (sites[j] >= 0) {
        const front *f = &t->fronts[t->front_of[sites[j]]];
        const int64_t n = f->pivots * b, m = f->borders * b, column = (sites[j] - f->first) * b;
        float *lower = factors + f->panel + column * (n + m), *upper = factors + f->panel + n * (n + m);
        FOR(i, nodes) if (sites[i] >= f->first) {
            const int row = position(f, sites[i]) * b;
            FOR(c, b) FOR(r, b) lower[c * (n + m) + row + r] += values[(i * b + r) * width + j * b + c];
            if (row >= n) FOR(c, b) FOR(r, b)
                upper[(column + c) * m + row - n + r] += values[(j * b + c) * width + i * b + r];
        }
    }
}

static inline void accumulate(float *restrict to, const float *restrict from, int count) {
    FOR(i, count) to[i] += from[i];
}

/* Adds a child's F22 to its parent: the part in the panels, or else the part in F22. */
static void extend_add(const tree *t, const front *f, const front *child, const float *from,
                       float *panel, float *update, int *places) {
    const int b = t->block, size = child->borders * b;
    const int64_t n = f->pivots * b, m = f->borders * b;
    int *ends = places + child->borders, inner = 0; /* of runs of neighbours, added as one */
    FOR(i, child->borders) places[i] = position(f, child->border[i]) * b, inner += places[i] < n;
    for (int i = child->borders - 1; i >= 0; i--)
        ends[i] = i + 1 < child->borders && places[i + 1] == places[i] + b ? ends[i + 1] : i + 1;
    for (int j = update ? inner : 0; j < (update ? child->borders : inner); j++) FOR(c, b) {
        const int64_t column = places[j] + c;
        const float *source = from + (int64_t)(j * b + c) * size;
        float *target = update ? update + (column - n) * m - n : panel + column * (n + m);
        for (int i = update ? inner : 0; i < child->borders; i = ends[i])
            accumulate(target + places[i], source + i * b, (ends[i] - i) * b);
    }
    if (update) return;
    float *upper = panel + n * (n + m) - n;
    for (int j = inner; j < child->borders; j++) FOR(i, inner) FOR(r, b) FOR(c, b)
        upper[(places[i] + r) * m + places[j] + c] += from[(int64_t)(j * b + c) * size + i * b + r];
}

/* Gauss-Jordan elimination with pivoting, for blocks so small that LAPACK's overhead would tell. */
#define SMALL 32
static int invert_small(int n, float *x, int stride) {
    float a[SMALL][SMALL];
    int swapped[SMALL];
    const int padded = (n + 7) / 8 * 8;
    FOR(j, n) FOR(i, padded) a[j][i] = i < n ? x[j * stride + i] : 0;
    FOR(k, n) {
        int best = k;
        for (int j = k; j < n; j++) if (fabsf(a[j][k]) > fabsf(a[best][k])) best = j;
        if (!(fabsf(a[best][k]) > 0)) return 1;
        float row[SMALL], scale = 1 / a[best][k];
        swapped[k] = best, a[best][k] = 1;
        FOR(i, padded) row[i] = a[best][i] * scale, a[best][i] = a[k][i];
        FOR(j, n) {
            const float factor = a[j][k];
            a[j][k] = 0;
            FOR(i, padded) a[j][i] -= factor * row[i];
        }
        FOR(i, padded) a[k][i] = row[i];
    }
    for (int k = n - 1; k >= 0; k--) FOR(j, n) {
        const float moved = a[j][k];
        a[j][k] = a[j][swapped[k]], a[j][swapped[k]] = moved;
    }
    FOR(j, n) FOR(i, n) x[j * stride + i] = a[j][i];
    return 0;
}

/* Returns 0, or 1 if a pivot block is singular. */
int factorise(const tree *t, float *factors, float *work) {
    FLUSH_DENORMALS;
    float *stacks[2] = {work, work + t->stack_size[0]}, *scratch = stacks[1] + t->stack_size[1];
    float one = 1, zero = 0, minus_one = -1;
    TEMPORARY(int, places, 2 * t->widest_border);
    TEMPORARY(integer, swaps, WIDEST + t->block);
    integer singular = 0;
    for (const front *f = t->fronts; f < t->fronts + t->count && !singular; f++) {
        integer n = f->pivots * t->block, m = f->borders * t->block, rows = n + m, room = 64 * n;
        float *panel = factors + f->panel, *upper = panel + (int64_t)n * rows;
        float *update = stacks[f->stack] + f->update;
        for (int c = f->child; c >= 0; c = t->fronts[c].sibling)
            extend_add(t, f, &t->fronts[c], stacks[!f->stack] + t->fronts[c].update, panel, NULL, places);
        if (f->first >= t->eliminated) break;
        if (n <= SMALL) singular = invert_small(n, panel, rows);
        else {
            blas.getrf(&n, &n, panel, &rows, swaps, &singular);
            if (!singular) blas.getri(&n, panel, &rows, swaps, scratch, &room, &singular);
        }
        if (!m) continue;
        memcpy(scratch, upper, sizeof(float) * m * n);
        blas.gemm("N", "T", &m, &n, &n, &one, scratch, &m, panel, &rows, &zero, upper, &m);
        blas.gemm("N", "T", &m, &m, &n, &minus_one, panel + n, &rows, upper, &m, &zero, update, &m);
        for (int c = f->child; c >= 0; c = t->fronts[c].sibling)
            extend_add(t, f, &t->fronts[c], stacks[!f->stack] + t->fronts[c].update, panel, update, places);
    }
    return singular != 0;
}

/* Eliminates the factorised sites from a right side x, in place. */
int forward(const tree *t, float *factors, float *x) {
    FLUSH_DENORMALS;
    TEMPORARY(float, y, t->widest_border + WIDEST + t->block);
    float one = 1, zero = 0;
    const int b = t->block;
    integer step = 1;
    for (const front *f = t->fronts; f < t->fronts + t->count && f->first < t->eliminated; f++) {
        integer n = f->pivots * b, m = f->borders * b, rows = n + m;
        float *own = x + (int64_t)f->first * b;
        blas.gemv("N", &n, &n, &one, factors + f->panel, &rows, own, &step, &zero, y, &step);
        memcpy(own, y, sizeof(float) * n);
        if (m) blas.gemv("N", &m, &n, &one, factors + f->panel + n, &rows, own, &step, &zero, y, &step);
        FOR(i, f->borders) FOR(r, b) x[(int64_t)f->border[i] * b + r] -= y[i * b + r];
    }
    return 0;
}

/* Completes the solution, once x holds it on the sites that were not factorised. */
int backward(const tree *t, float *factors, float *x) {
    FLUSH_DENORMALS;
    TEMPORARY(float, y, t->widest_border);
    float one = 1, minus_one = -1;
    const int b = t->block;
    integer step = 1;
    for (int s = t->count - 1; s >= 0; s--) if (t->fronts[s].borders) {
        const front *f = &t->fronts[s];
        integer n = f->pivots * b, m = f->borders * b;
        FOR(i, f->borders) FOR(r, b) y[i * b + r] = x[(int64_t)f->border[i] * b + r];
        blas.gemv("T", &m, &n, &minus_one, factors + f->panel + (int64_t)n * (n + m), &m, y,
                     &step, &one, x + (int64_t)f->first * b, &step);
    }
    return 0;
}

/* The same two for the transposed matrix, from the same factors. */
int forward_transposed(const tree *t, float *factors, float *x) {
    FLUSH_DENORMALS;
    TEMPORARY(float, y, t->widest_border);
    float one = 1, zero = 0;
    const int b = t->block;
    integer step = 1;
    for (const front *f = t->fronts; f < t->fronts + t->count; f++) if (f->borders) {
        integer n = f->pivots * b, m = f->borders * b;
        blas.gemv("N", &m, &n, &one, factors + f->panel + (int64_t)n * (n + m), &m,
                  x + (int64_t)f->first * b, &step, &zero, y, &step);
        FOR(i, f->borders) FOR(r, b) x[(int64_t)f->border[i] * b + r] -= y[i * b + r];
    }
    return 0;
}

int backward_transposed(const tree *t, float *factors, float *x) {
    FLUSH_DENORMALS;
    TEMPORARY(float, y, t->widest_border + WIDEST + t->block);
    float one = 1, zero = 0, minus_one = -1;
    const int b = t->block;
    integer step = 1;
    for (int s = t->count - 1; s >= 0; s--) if (t->fronts[s].first < t->eliminated) {
        const front *f = &t->fronts[s];
        integer n = f->pivots * b, m = f->borders * b, rows = n + m;
        float *own = x + (int64_t)f->first * b;
        FOR(i, f->borders) FOR(r, b) y[i * b + r] = x[(int64_t)f->border[i] * b + r];
        if (m) blas.gemv("T", &m, &n, &minus_one, factors + f->panel + n, &rows, y, &step, &one, own, &step);
        blas.gemv("T", &n, &n, &one, factors + f->panel, &rows, own, &step, &zero, y, &step);
        memcpy(own, y, sizeof(float) * n);
    }
    return 0;
}
