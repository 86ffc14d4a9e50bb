/* The residual, the Jacobian and its products, of cells or of their facets, for any terms and fields.

   No physics stands here: that is in the routines of tracing.py, which a program of program.py
   calls. kernel.py defines DIM, NODES and SHAPE_NODES, which describe the element, and POINTS, the
   size of a cell's quadrature. Points are taken in packs of LANES. If the mesh is MOVING, the last
   DIM unknowns of a level are the displacement of the nodes. */
#include "../symbolic/lanes.h"

#define PACKS ((POINTS + LANES - 1) / LANES)
#define NODE_PACKS ((NODES + LANES - 1) / LANES)
const int lane_count = LANES;

/* The slots of one pack: these, PER_UNKNOWN for each unknown, as many for their changes, the
   constants, and results. */
enum { ONE, SIZE, CORNER, ROOM, WEDGED, SQUEEZE, POSITION = SQUEEZE + 9 };
enum { NORMAL = POSITION + 3, FIRST_FIELD = NORMAL + 3 };
enum { VALUE, SLOPE, LAPLACIAN = SLOPE + DIM, CURVATURE };
enum { CENTRE = CURVATURE + MOVING * DIM * (DIM + 1) / 2, RATE, SOURCE, PER_UNKNOWN };
#define DERIVATIVES RATE
enum { END = -1, ADD_PRODUCTS = -2 };

#define TABLE(n) struct { lanes value[n], slope[DIM][n], curvature[DIM][DIM][n]; }
typedef struct { /* the reference element at one pack of points; see kernel.py */
    lanes weight, normal[DIM], centre[NODES];
    TABLE(NODES) field;
    TABLE(SHAPE_NODES) shape;
} reference;

typedef struct {
    const reference *tables;          /* PACKS for each facet; or PACKS, then POINTS, for cells */
    const int *cells, *facets;        /* what to integrate over; no facets for whole cells */
    const int (*sites)[NODES];
    const double (*geometry)[SHAPE_NODES][DIM], *size, *corner, *room, *wedged, (*squeeze)[9];
    const double *sources;   /* [item][level][node][width], or none */
    const double *constants;
    const double *rates;     /* d/dt at level l is the sum of rates[l][m] (state[m] - before) */
    const double *state, *before; /* [site][level][width] and [site][width] */
    const double *change;         /* of the state, by which a product multiplies the Jacobian */
    const double *weights;        /* [levels][levels] of that change's rates, then of its values */
} task;

typedef struct { int row, derivative, slot; } flux;
typedef struct { int section, row, column, of_rate, first_run; } pair;
typedef struct {
    void (*const *routines)(const lanes *slots, const int *in, lanes *out);
    const struct { int slots, width, levels, constants, entries; } *size;
    const int *code;
    const void *entries; /* fluxes for the residual, and pairs for the Jacobian */
    const struct { int derivative, first_term; } *runs;
    const struct term { int derivative, slot; } *terms;
    const int *used; /* by unknown: 1 if more than its value and its slopes are read, and -1 if nothing */
} program;

/* What is worked on at once. The points of one item fill PACKS packs. Or else each lane has a cell
   of its own, and each pack is one point, which wastes no lane and needs no sums across them. */
typedef struct {
    lanes basis[POINTS][DERIVATIVES][NODES], weight[POINTS];
    int64_t sites[NODES][LANES];
    const reference *tables;
    int packs, items[LANES];
} __attribute__((aligned(64))) group;

#define BY_LANE(formula) ({ lanes made; UNROLLED(l, LANES) made[l] = (formula); made; })

/* Takes up one item, or as many cells as there are lanes. Spare lanes repeat the last cell. */
static void take(const task *job, int first, int count, int packs, group *here) {
    here->packs = packs;
    here->tables = job->tables + PACKS * (job->facets ? job->facets[first] : packs == POINTS);
    FOR(l, LANES) {
        here->items[l] = first + (l < count ? l : count - 1);
        FOR(n, NODES) here->sites[n][l] = job->sites[job->cells[here->items[l]]][n];
    }
}

static void set_constants(const task *job, const program *form, int packs, lanes *slots) {
    FOR(pack, packs) {
        lanes *at = slots + pack * form->size->slots;
        at[ONE] = ALL(1);
        FOR(k, form->size->constants)
            at[FIRST_FIELD + 2 * form->size->width * PER_UNKNOWN + k] = ALL(job->constants[k]);
    }
}

static inline __attribute__((always_inline)) void add_products(
    const int *code, int count, int packs, int stride, const lanes *slots, lanes *result) {
    lanes sum[POINTS];
    UNROLLED(pack, packs) sum[pack] = ALL(0);
    for (const int *end = code + 2 * count; code < end; code += 2) UNROLLED(pack, packs)
        sum[pack] += slots[pack * stride + code[0]] * slots[pack * stride + code[1]];
    UNROLLED(pack, packs) result[pack * stride] = sum[pack];
}

/* An instruction is its kind, the slot of its result, a count, and the slots that it reads. */
static void execute(const program *form, const group *here, lanes *slots) {
    const int stride = form->size->slots;
    for (const int *code = form->code; *code != END;) {
        const int kind = code[0], result = code[1], count = code[2];
        code += 3;
        if (kind == ADD_PRODUCTS) {
            if (here->packs == PACKS) add_products(code, count, PACKS, stride, slots, slots + result);
            else add_products(code, count, POINTS, stride, slots, slots + result);
            code += 2 * count;
        } else {
            FOR(pack, here->packs) if (here->tables[pack].weight[0] != 0) /* a facet has fewer */
                form->routines[kind](slots + pack * stride, code, slots + pack * stride + result);
            code += count;
        }
    }
}

/* Inverts dx/dxi and returns its determinant. */
static inline lanes invert(lanes m[DIM][DIM], lanes inverse[DIM][DIM]) {
#if DIM == 2
    inverse[0][0] = m[1][1], inverse[0][1] = -m[0][1];
    inverse[1][0] = -m[1][0], inverse[1][1] = m[0][0];
#else
    UNROLLED(i, 3) UNROLLED(j, 3)
        inverse[j][i] = m[(i + 1) % 3][(j + 1) % 3] * m[(i + 2) % 3][(j + 2) % 3]
                      - m[(i + 1) % 3][(j + 2) % 3] * m[(i + 2) % 3][(j + 1) % 3];
#endif
    lanes determinant = {0};
    UNROLLED(k, DIM) determinant += m[0][k] * inverse[k][0];
    lanes reciprocal = 1 / determinant;
    UNROLLED(a, DIM) UNROLLED(k, DIM) inverse[a][k] *= reciprocal;
    return determinant;
}

/* Finds every second derivative of the shape functions, which moving_program.py needs. */
static void add_curvatures(
    const reference *ref, lanes (*x)[DIM], lanes inverse[DIM][DIM], lanes (*basis)[NODES]) {
    lanes bend[DIM][DIM][DIM] = {0};
    FOR(n, SHAPE_NODES) FOR(k, DIM) FOR(a, DIM) FOR(b, DIM)
        bend[k][a][b] += x[n][k] * ref->shape.curvature[a][b][n];
    FOR(n, NODES) {
        lanes half[DIM][DIM] = {0};
        UNROLLED(a, DIM) UNROLLED(b, DIM) {
            lanes curvature = ref->field.curvature[a][b][n];
            UNROLLED(k, DIM) curvature -= basis[SLOPE + k][n] * bend[k][a][b];
            UNROLLED(m, DIM) half[a][m] += curvature * inverse[b][m];
        }
        UNROLLED(k, DIM) UNROLLED(m, k + 1) {
            lanes sum = {0};
            UNROLLED(a, DIM) sum += inverse[a][k] * half[a][m];
            basis[CURVATURE + k * (k + 1) / 2 + m][n] = sum;
        }
    }
}

/* Maps the reference element on to a curved cell, where it is at one time level. */
static void map_cell(const task *job, const program *form, int level, group *restrict here, lanes *slots) {
    const int64_t width = form->size->width, levels = form->size->levels, stride = form->size->slots;
    int cells[LANES];
    FOR(l, LANES) cells[l] = job->cells[here->items[l]];
    const lanes size = BY_LANE(job->size[cells[l]]), corner = BY_LANE(job->corner[cells[l]]);
    lanes origin[DIM], x[SHAPE_NODES][DIM]; /* from the first node, which keeps more digits */
    FOR(n, SHAPE_NODES) UNROLLED(k, DIM) {
        lanes place = BY_LANE(job->geometry[cells[l]][n][k]);
        if (MOVING) place += BY_LANE(job->state[(here->sites[n][l] * levels + level + 1) * width - DIM + k]);
        if (!n) origin[k] = place;
        x[n][k] = place - origin[k];
    }
    FOR(pack, here->packs) {
        const reference *ref = here->tables + pack;
        lanes *restrict at = slots + pack * stride;
        lanes tangent[DIM][DIM], inverse[DIM][DIM], metric[DIM][DIM], bend[DIM], position[DIM];
        UNROLLED(k, DIM) {
            position[k] = origin[k], bend[k] = ALL(0);
            UNROLLED(a, DIM) tangent[k][a] = metric[k][a] = ALL(0);
        }
        for (int n = 1; n < SHAPE_NODES; n++) UNROLLED(k, DIM) {
            position[k] += x[n][k] * ref->shape.value[n];
            UNROLLED(a, DIM) tangent[k][a] += x[n][k] * ref->shape.slope[a][n];
        }
        UNROLLED(k, DIM) at[POSITION + k] = position[k];
        const lanes volume = invert(tangent, inverse);
        here->weight[pack] = ref->weight * volume;
        if (MOVING) here->weight[pack] += 0 * sqrt_of(volume); /* NaN in a folded cell */
        at[SIZE] = size, at[CORNER] = corner, at[ROOM] = BY_LANE(job->room[cells[l]]);
        at[WEDGED] = BY_LANE(job->wedged[cells[l]]);
        if (DIM == 3) UNROLLED(k, 9) at[SQUEEZE + k] = BY_LANE(job->squeeze[cells[l]][k]);

        /* Laplacian = metric : (reference curvature) - (gradient) . (metric : curvature of x) */
        UNROLLED(a, DIM) UNROLLED(b, DIM) UNROLLED(k, DIM)
            metric[a][b] += inverse[a][k] * inverse[b][k];
        for (int n = 1; n < SHAPE_NODES; n++) {
            lanes curvature = {0};
            UNROLLED(a, DIM) UNROLLED(b, DIM)
                curvature += metric[a][b] * ref->shape.curvature[a][b][n];
            UNROLLED(k, DIM) bend[k] += x[n][k] * curvature;
        }
        FOR(n, NODES) {
            lanes laplacian = {0};
            UNROLLED(a, DIM) UNROLLED(b, DIM)
                laplacian += metric[a][b] * ref->field.curvature[a][b][n];
            UNROLLED(k, DIM) {
                lanes slope = {0};
                UNROLLED(a, DIM) slope += ref->field.slope[a][n] * inverse[a][k];
                here->basis[pack][SLOPE + k][n] = slope;
                laplacian -= slope * bend[k];
            }
            here->basis[pack][VALUE][n] = ref->field.value[n];
            here->basis[pack][LAPLACIAN][n] = laplacian;
            here->basis[pack][CENTRE][n] = ref->centre[n];
        }
        if (MOVING) add_curvatures(ref, x, inverse, here->basis[pack]);

        if (job->facets) { /* Nanson's formula gives the normal and the facet's area */
            lanes normal[DIM] = {0}, square = {0};
            FOR(k, DIM) FOR(a, DIM) normal[k] += ref->normal[a] * inverse[a][k];
            FOR(k, DIM) square += normal[k] * normal[k];
            lanes length = sqrt_of(square);
            FOR(k, DIM) at[NORMAL + k] = normal[k] / length;
            here->weight[pack] *= length;
        }
    }
}

/* Writes the first `count` derivatives of one unknown at the quadrature points. */
static inline __attribute__((always_inline)) void at_points(
    const lanes nodal[NODES], int count, const group *here, lanes *slots, int stride) {
    FOR(pack, here->packs) {
        lanes sum[DERIVATIVES];
        UNROLLED(d, count) sum[d] = ALL(0);
        UNROLLED(n, NODES) UNROLLED(d, count) sum[d] += nodal[n] * here->basis[pack][d][n];
        UNROLLED(d, count) slots[pack * stride + d] = sum[d];
    }
}

/* Interpolates one time level of the state, or of its change. Slots that it skips hold zeros. */
static void interpolate(const task *job, const program *form, int level, int of_change,
                        const group *here, lanes *slots) {
    const int stride = form->size->slots;
    const int64_t width = form->size->width, levels = form->size->levels;
    const double *state = of_change ? job->change : job->state, *before = of_change ? NULL : job->before;
    const double *rates = of_change ? job->weights : job->rates;
    const double weight = of_change ? job->weights[levels * levels] : 1;
    const int changing = of_change ? rates[0] != 0 || levels > 1 : before != NULL;
    const double *first[NODES][LANES];
    FOR(n, NODES) FOR(l, LANES) first[n][l] = state + here->sites[n][l] * levels * width;
    slots += FIRST_FIELD + of_change * width * PER_UNKNOWN;
    for (int f = 0; f < width; f++, slots += PER_UNKNOWN) {
        if (form->used[f] < 0) continue;
        lanes nodal[NODES];
        FOR(n, NODES) nodal[n] = weight * BY_LANE(first[n][l][level * width + f]);
        if (form->used[f]) at_points(nodal, DERIVATIVES, here, slots, stride);
        else at_points(nodal, LAPLACIAN, here, slots, stride);
        if (changing) {
            FOR(n, NODES) {
                const lanes start = before ? BY_LANE(before[here->sites[n][l] * width + f]) : ALL(0);
                nodal[n] = ALL(0);
                FOR(m, levels)
                    nodal[n] += rates[level * levels + m] * (BY_LANE(first[n][l][m * width + f]) - start);
            }
            at_points(nodal, 1, here, slots + RATE, stride);
        }
        if (job->sources && !of_change) {
            FOR(n, NODES) nodal[n] =
                BY_LANE(job->sources[((here->items[l] * levels + level) * NODES + n) * width + f]);
            at_points(nodal, 1, here, slots + SOURCE, stride);
        }
    }
}

/* Adds the residual of all items, or its change, neither scaled nor constrained. */
int add_integrals(const task *job, const program *form, int items, double *total) {
    const int64_t width = form->size->width, levels = form->size->levels;
    const int stride = form->size->slots, packs = job->facets ? PACKS : POINTS, most = job->facets ? 1 : LANES;
    const flux *fluxes = form->entries, *end = fluxes + form->size->entries;
    group here;
    TEMPORARY(lanes, room, packs * stride + 1);
    lanes *slots = aligned(room);
    set_constants(job, form, packs, slots);
    for (int first = 0; first < items; first += most) {
        const int count = items - first < most ? items - first : most;
        take(job, first, count, packs, &here);
        FOR(level, levels) {
            if (MOVING || !level) map_cell(job, form, level, &here, slots);
            FOR(of_change, job->change ? 2 : 1) interpolate(job, form, level, of_change, &here, slots);
            execute(form, &here, slots);
            for (const flux *next = fluxes; next < end;) { /* they are sorted by row */
                const int row = next->row;
                lanes sum[NODES];
                UNROLLED(n, NODES) sum[n] = ALL(0);
                for (; next < end && next->row == row; next++) FOR(pack, packs) {
                    const lanes weighted = slots[pack * stride + next->slot] * here.weight[pack];
                    UNROLLED(n, NODES) sum[n] += weighted * here.basis[pack][next->derivative][n];
                }
                double shares[NODES][LANES];
                UNROLLED(n, NODES) *(lanes *)shares[n] = sum[n];
                FOR(l, job->facets ? LANES : count) UNROLLED(n, NODES)
                    total[(here.sites[n][l] * levels + level) * width + row] += shares[n][l];
            }
        }
    }
    return 0;
}

typedef union { lanes packs[NODE_PACKS]; double nodes[NODE_PACKS * LANES]; } by_node;
typedef struct { by_node test[DERIVATIVES][POINTS], trial[DERIVATIVES][POINTS]; } functions;

/* Sums a run's terms at each point. Inlined with a constant count, the sum stays in registers. */
static inline __attribute__((always_inline)) void sum_run(
    const struct term *terms, int count, const lanes *slots, int stride, const functions *basis,
    by_node *flux) {
    FOR(q, POINTS) {
        lanes sum[NODE_PACKS] = {0};
        UNROLLED(k, count) UNROLLED(v, NODE_PACKS)
            sum[v] += ((const double *)&slots[(unsigned)q / LANES * stride + terms[k].slot])[(unsigned)q % LANES]
                * basis->trial[terms[k].derivative][q].packs[v];
        UNROLLED(v, NODE_PACKS) flux[q].packs[v] = sum[v];
    }
}

#define TILE (NODE_PACKS < 12 ? 12 / NODE_PACKS : 1) /* rows whose sums fit in the registers */

/* Integrates the terms that couple one test unknown with one trial unknown. */
static inline void integrate_pair(
    const program *form, const pair *both, const lanes *slots, const functions *basis,
    by_node block[NODES]) {
    by_node flux[DERIVATIVES][POINTS];
    const int first = both->first_run, runs = both[1].first_run - first;
    FOR(run, runs) {
        const int term = form->runs[first + run].first_term;
        const int count = form->runs[first + run + 1].first_term - term;
        UNROLLED(k, CURVATURE + 1) if (count == k + 1) /* no term has a trial CURVATURE */
            sum_run(form->terms + term, k + 1, slots, form->size->slots, basis, flux[run]);
    }
    UNROLLED(tile, (NODES + TILE - 1) / TILE) {
        const int top = tile * TILE;
        lanes sum[TILE][NODE_PACKS] = {0};
        FOR(run, runs) {
            const by_node *test = basis->test[form->runs[first + run].derivative];
            FOR(q, POINTS) UNROLLED(i, TILE) if (top + i < NODES) UNROLLED(v, NODE_PACKS)
                sum[i][v] += test[q].nodes[top + i] * flux[run][q].packs[v];
        }
        UNROLLED(i, TILE) if (top + i < NODES) UNROLLED(v, NODE_PACKS)
            block[top + i].packs[v] = sum[i][v];
    }
}

typedef struct { const int *size, *rows, *columns; double *out; } section; /* see kernel.py */

/* Keeps, of a constrained site's equations, those that its projector leaves free. */
static void project_rows(const double *projector, int width, const section *part, int length,
                         double *rows, double *kept) {
    const int count = part->size[0];
    memset(kept, 0, count * length * sizeof *kept);
    FOR(f, count) FOR(g, count) {
        const double share = projector[part->rows[f] * width + part->rows[g]];
        if (share != 0) FOR(column, length) kept[f * length + column] += share * rows[g * length + column];
    }
    memcpy(rows, kept, count * length * sizeof *kept);
}

typedef struct { /* see kernel.py */
    const double *scale;
    const int *constraint;
    const double *projectors;
} weighting;

/* Writes some sections of the matrices of items first to last - 1. Rows and columns are
   [node][level][unknown of the section]. */
int jacobians(const task *job, const program *form, const weighting *how, int first, int last,
              int count, const section *sections) {
    const int64_t width = form->size->width, levels = form->size->levels, all = NODES * levels;
    const int stride = form->size->slots;
    const pair *pairs = form->entries;
    group here;
    functions basis = {0};
    TEMPORARY(lanes, room, PACKS * stride + 1);
    TEMPORARY(by_node, scale, width);
    TEMPORARY(double, kept, width * all * width);
    lanes *slots = aligned(room);
    set_constants(job, form, PACKS, slots);
#define ENTRIES(part) (all * (part)->size[0] * all * (part)->size[1])
#define MATRIX(part) ((part)->out + (item - first) * ENTRIES(part))
    for (int item = first; item < last; item++) {
        const int *sites = job->sites[job->cells[item]];
        take(job, item, 1, PACKS, &here);
        FOR(n, NODES) FOR(f, width) scale[f].nodes[n] = how->scale[sites[n] * width + f];
        FOR(s, count) memset(MATRIX(sections + s), 0, ENTRIES(sections + s) * sizeof(double));
        FOR(level, levels) {
            if (MOVING || !level) {
                map_cell(job, form, level, &here, slots);
                FOR(d, DERIVATIVES) FOR(q, POINTS) UNROLLED(n, NODES) {
                    const double value = here.basis[q / LANES][d][n][q % LANES];
                    basis.trial[d][q].nodes[n] = value;
                    basis.test[d][q].nodes[n] = value * here.weight[q / LANES][q % LANES];
                }
            }
            interpolate(job, form, level, 0, &here, slots);
            execute(form, &here, slots);
            for (const pair *both = pairs; both < pairs + form->size->entries - 1; both++) {
                const section *part = sections + both->section;
                const int64_t rows = part->size[0], columns = part->size[1], length = all * columns;
                const by_node *of_row = scale + part->rows[both->row];
                const by_node *of_column = scale + part->columns[both->column];
                by_node sums[NODES];
                integrate_pair(form, both, slots, &basis, sums);
                for (int m = both->of_rate ? 0 : level; m < (both->of_rate ? levels : level + 1); m++) {
                    const double weight = job->weights[both->of_rate ? level * levels + m : levels * levels];
                    double *corner = MATRIX(part) + (level * rows + both->row) * length + m * columns + both->column;
                    FOR(i, NODES) {
                        by_node row;
                        UNROLLED(v, NODE_PACKS) row.packs[v] = sums[i].packs[v]
                            * (weight * of_row->nodes[i]) * of_column->packs[v];
                        UNROLLED(j, NODES) corner[(i * rows * length + j * columns) * levels] += row.nodes[j];
                    }
                }
            }
            FOR(i, NODES) if (how->constraint[sites[i]] >= 0) FOR(s, count) {
                const section *part = sections + s;
                const int64_t length = all * part->size[1];
                project_rows(how->projectors + how->constraint[sites[i]] * width * width, width, part,
                             length, MATRIX(part) + (i * levels + level) * part->size[0] * length, kept);
            }
        }
    }
    return 0;
}
