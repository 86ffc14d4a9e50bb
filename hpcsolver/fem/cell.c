/* The residual and the Jacobian of cells, or of their facets, for any terms and any fields.

   No physics stands here: that is in the routines of tracing.py, which a program of program.py
   calls. kernel.py defines DIM, NODES and SHAPE_NODES, which describe the element, and POINTS, the
   size of the quadrature. Points are taken in PACKS of LANES. */
#include "../symbolic/lanes.h"

#define PACKS ((POINTS + LANES - 1) / LANES)
#define NODE_PACKS ((NODES + LANES - 1) / LANES)
const int lane_count = LANES;

/* The slots of one pack: these, then PER_UNKNOWN for each unknown, the constants, and results. */
enum { ONE, SIZE, CORNER, POSITION, NORMAL = POSITION + 3, FIRST_FIELD = NORMAL + 3 };
enum { VALUE, SLOPE, LAPLACIAN = SLOPE + DIM, CENTRE, RATE, SOURCE, PER_UNKNOWN };
#define DERIVATIVES RATE
enum { END = -1, ADD_PRODUCTS = -2 };

#define TABLE(n) struct { lanes value[n], slope[DIM][n], curvature[DIM][DIM][n]; }
typedef struct { /* the reference element at one pack of points; see kernel.py */
    lanes weight, normal[DIM], centre[NODES];
    TABLE(NODES) field;
    TABLE(SHAPE_NODES) shape;
} reference;

typedef struct {
    const reference (*tables)[PACKS]; /* by facet */
    const int *cells, *facets;        /* what to integrate over; no facets for whole cells */
    const int (*sites)[NODES];
    const double (*geometry)[SHAPE_NODES][DIM], *size, *corner;
    const double *sources;   /* [item][level][node][width], or none */
    const double *constants;
    const double *rates;     /* d/dt at level l is the sum of rates[l][m] (state[m] - before) */
    const double *state, *before; /* [site][level][width] and [site][width] */
} task;

typedef struct { int row, derivative, slot; } flux;
typedef struct { int row, column, of_rate, first_run; } pair;
typedef struct {
    void (*const *routines)(const lanes *slots, const int *in, lanes *out);
    const struct { int slots, width, levels, constants, entries; } *size;
    const int *code;
    const void *entries; /* fluxes for the residual, and pairs for the Jacobian */
    const struct { int derivative, first_term; } *runs;
    const struct term { int derivative, slot; } *terms;
} program;

typedef struct { lanes basis[PACKS][DERIVATIVES][NODES], weight[PACKS]; } cell;

static void set_constants(const task *job, const program *form, lanes *slots) {
    FOR(pack, PACKS) {
        lanes *at = slots + pack * form->size->slots;
        at[ONE] = ALL(1);
        FOR(k, form->size->constants)
            at[FIRST_FIELD + form->size->width * PER_UNKNOWN + k] = ALL(job->constants[k]);
    }
}

/* An instruction is its kind, the slot of its result, a count, and the slots that it reads. */
static void execute(const program *form, lanes *slots) {
    const int stride = form->size->slots;
    for (const int *code = form->code; *code != END;) {
        const int kind = code[0], result = code[1], count = code[2];
        code += 3;
        if (kind == ADD_PRODUCTS) {
            lanes sum[PACKS] = {0};
            for (const int *end = code + 2 * count; code < end; code += 2) UNROLLED(pack, PACKS)
                sum[pack] += slots[pack * stride + code[0]] * slots[pack * stride + code[1]];
            UNROLLED(pack, PACKS) slots[pack * stride + result] = sum[pack];
        } else {
            FOR(pack, PACKS)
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

/* Maps the reference element on to a curved cell. */
static void map_cell(const task *job, int item, cell *restrict here, lanes *slots, int stride) {
    const double(*x)[DIM] = job->geometry[job->cells[item]];
    FOR(pack, PACKS) {
        const reference *ref = &job->tables[job->facets ? job->facets[item] : 0][pack];
        lanes *restrict at = slots + pack * stride;
        lanes tangent[DIM][DIM] = {0}, inverse[DIM][DIM], metric[DIM][DIM] = {0}, bend[DIM] = {0};
        UNROLLED(k, DIM) at[POSITION + k] = ALL(x[0][k]);
        FOR(n, SHAPE_NODES) UNROLLED(k, DIM) {
            at[POSITION + k] += (x[n][k] - x[0][k]) * ref->shape.value[n];
            UNROLLED(a, DIM) tangent[k][a] += (x[n][k] - x[0][k]) * ref->shape.slope[a][n];
        }
        here->weight[pack] = ref->weight * invert(tangent, inverse);
        at[SIZE] = ALL(job->size[job->cells[item]]);
        at[CORNER] = ALL(job->corner[job->cells[item]]);

        /* Laplacian = metric : (reference curvature) - (gradient) . (metric : curvature of x) */
        UNROLLED(a, DIM) UNROLLED(b, DIM) UNROLLED(k, DIM)
            metric[a][b] += inverse[a][k] * inverse[b][k];
        FOR(n, SHAPE_NODES) {
            lanes curvature = {0};
            UNROLLED(a, DIM) UNROLLED(b, DIM)
                curvature += metric[a][b] * ref->shape.curvature[a][b][n];
            UNROLLED(k, DIM) bend[k] += (x[n][k] - x[0][k]) * curvature;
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

/* Interpolates one time level at the quadrature points. */
static void interpolate(
    const task *job, const program *form, int item, int level, const cell *here, lanes *slots) {
    const int *sites = job->sites[job->cells[item]];
    const int64_t width = form->size->width, levels = form->size->levels;
    FOR(f, width) {
        double value[NODES], rate[NODES] = {0}, source[NODES];
        UNROLLED(n, NODES) value[n] = job->state[(sites[n] * levels + level) * width + f];
        if (job->before) FOR(n, NODES) FOR(m, levels)
            rate[n] += job->rates[level * levels + m]
                * (job->state[(sites[n] * levels + m) * width + f] - job->before[sites[n] * width + f]);
        if (job->sources) FOR(n, NODES)
            source[n] = job->sources[((item * levels + level) * NODES + n) * width + f];
        FOR(pack, PACKS) {
            const lanes(*basis)[NODES] = here->basis[pack];
            lanes sum[PER_UNKNOWN] = {0};
            FOR(n, NODES) UNROLLED(d, DERIVATIVES) sum[d] += value[n] * basis[d][n];
            if (job->before) FOR(n, NODES) sum[RATE] += rate[n] * basis[VALUE][n];
            if (job->sources) FOR(n, NODES) sum[SOURCE] += source[n] * basis[VALUE][n];
            UNROLLED(d, PER_UNKNOWN)
                slots[pack * form->size->slots + FIRST_FIELD + f * PER_UNKNOWN + d] = sum[d];
        }
    }
}

/* Adds the residual of all items, neither scaled nor constrained. */
int add_residual(const task *job, const program *form, int items, double *residual) {
    const int64_t width = form->size->width, levels = form->size->levels;
    const int stride = form->size->slots;
    const flux *fluxes = form->entries;
    cell here;
    TEMPORARY(lanes, room, PACKS * stride + width * NODES + 1);
    lanes *slots = aligned(room), (*sum)[NODES] = (void *)(slots + PACKS * stride);
    set_constants(job, form, slots);
    FOR(item, items) {
        const int *sites = job->sites[job->cells[item]];
        map_cell(job, item, &here, slots, stride);
        FOR(level, levels) {
            interpolate(job, form, item, level, &here, slots);
            execute(form, slots);
            memset(sum, 0, width * sizeof *sum);
            FOR(pack, PACKS) FOR(k, form->size->entries) {
                const lanes weighted = slots[pack * stride + fluxes[k].slot] * here.weight[pack];
                const lanes *test = here.basis[pack][fluxes[k].derivative];
                UNROLLED(n, NODES) sum[fluxes[k].row][n] += weighted * test[n];
            }
            FOR(n, NODES) FOR(f, width)
                residual[(sites[n] * levels + level) * width + f] += total_of(sum[f][n]);
        }
    }
    return 0;
}

typedef union { lanes packs[NODE_PACKS]; double nodes[NODE_PACKS * LANES]; } by_node;
typedef struct { by_node test[CENTRE][POINTS], trial[DERIVATIVES][POINTS]; } functions;

/* Sums a run's terms at each point. Inlined with a constant count, the sum stays in registers. */
static inline __attribute__((always_inline)) void sum_run(
    const struct term *terms, int count, const lanes *slots, int stride, const functions *basis,
    by_node *flux) {
    UNROLLED(q, POINTS) {
        lanes sum[NODE_PACKS] = {0};
        UNROLLED(k, count) UNROLLED(v, NODE_PACKS)
            sum[v] += ((const double *)&slots[q / LANES * stride + terms[k].slot])[q % LANES]
                * basis->trial[terms[k].derivative][q].packs[v];
        UNROLLED(v, NODE_PACKS) flux[q].packs[v] = sum[v];
    }
}

#define TILE (NODE_PACKS < 12 ? 12 / NODE_PACKS : 1) /* rows whose sums fit in the registers */

/* Integrates the terms that couple one test unknown with one trial unknown. */
static inline void integrate_pair(
    const program *form, const pair *both, const lanes *slots, const functions *basis,
    by_node block[NODES]) {
    by_node flux[CENTRE][POINTS];
    const int first = both->first_run, runs = both[1].first_run - first;
    FOR(run, runs) {
        const int term = form->runs[first + run].first_term;
        const int count = form->runs[first + run + 1].first_term - term;
        UNROLLED(k, DERIVATIVES) if (count == k + 1)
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

/* Keeps, of a constrained site's equations, those that its projector leaves free. */
static void project_rows(const double *projector, int width, int length, double *rows, double *kept) {
    memset(kept, 0, width * length * sizeof *kept);
    FOR(f, width) FOR(g, width) if (projector[f * width + g] != 0)
        FOR(column, length) kept[f * length + column] += projector[f * width + g] * rows[g * length + column];
    memcpy(rows, kept, width * length * sizeof *kept);
}

typedef struct { /* see kernel.py */
    const double *of_rates, *scale;
    const int *constraint;
    const double *projectors;
} weighting;

/* Writes the matrices of items first to last - 1. Rows and columns are [node][level][width]. */
int jacobians(const task *job, const program *form, double of_values, const weighting *how,
              int first, int last, double *restrict out) {
    const int64_t width = form->size->width, levels = form->size->levels;
    const int64_t block = levels * width, length = NODES * block;
    const int stride = form->size->slots;
    const pair *pairs = form->entries;
    cell here;
    functions basis = {0};
    TEMPORARY(lanes, room, PACKS * stride + 1);
    TEMPORARY(by_node, scale, width);
    TEMPORARY(double, kept, width * length);
    lanes *slots = aligned(room);
    set_constants(job, form, slots);
    for (int item = first; item < last; item++, out += length * length) {
        const int *sites = job->sites[job->cells[item]];
        FOR(n, NODES) FOR(f, width) scale[f].nodes[n] = how->scale[sites[n] * width + f];
        map_cell(job, item, &here, slots, stride);
        FOR(d, DERIVATIVES) FOR(q, POINTS) UNROLLED(n, NODES) {
            const double value = here.basis[q / LANES][d][n][q % LANES];
            basis.trial[d][q].nodes[n] = value;
            if (d < CENTRE) basis.test[d][q].nodes[n] = value * here.weight[q / LANES][q % LANES];
        }
        memset(out, 0, length * length * sizeof *out);
        FOR(level, levels) {
            interpolate(job, form, item, level, &here, slots);
            execute(form, slots);
            for (const pair *both = pairs; both < pairs + form->size->entries - 1; both++) {
                by_node sums[NODES];
                integrate_pair(form, both, slots, &basis, sums);
                for (int m = both->of_rate ? 0 : level; m < (both->of_rate ? levels : level + 1); m++) {
                    const double weight = both->of_rate ? how->of_rates[level * levels + m] : of_values;
                    double *corner = out + (level * width + both->row) * length + m * width + both->column;
                    FOR(i, NODES) {
                        by_node row;
                        UNROLLED(v, NODE_PACKS) row.packs[v] = sums[i].packs[v]
                            * (weight * scale[both->row].nodes[i]) * scale[both->column].packs[v];
                        UNROLLED(j, NODES) corner[(i * length + j) * block] += row.nodes[j];
                    }
                }
            }
            FOR(i, NODES) if (how->constraint[sites[i]] >= 0)
                project_rows(how->projectors + how->constraint[sites[i]] * width * width, width,
                             length, out + (i * block + level * width) * length, kept);
        }
    }
    return 0;
}
