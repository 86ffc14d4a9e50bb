/* The residual and the Jacobian of cells, or of their facets, for any form.

   No physics stands here. c_source.py puts the sizes and tables in front of this file, and after
   it `fluxes` and `slopes`, which it derives from physics/weak_form.py.

   DIM, NODES and SHAPE_NODES describe the element; POINTS the quadrature, in PACKS of LANES;
   FIELDS and LEVELS the unknowns of a site. */

#define BLOCK (LEVELS * FIELDS)
#define WIDTH (NODES * BLOCK)
#define NODE_PACKS ((NODES + LANES - 1) / LANES)
enum { VALUE, SLOPE, LAPLACIAN = SLOPE + DIM, CENTRE, DERIVATIVES };

typedef struct { /* what the weak form sees */
    lanes trial[FIELDS][DERIVATIVES], rate[FIELDS], source[FIELDS];
    lanes position[DIM], normal[DIM], size, corner, parameter[PARAMETERS];
} point;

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
    const double (*sources)[LEVELS][NODES][FIELDS]; /* for each entry of `cells`, or none */
    const double (*parameters)[PARAMETERS];         /* by level */
    const double (*rates)[LEVELS]; /* d/dt at level l is sum_m rates[l][m] (state[m] - before) */
    const double (*state)[LEVELS][FIELDS], (*before)[FIELDS];
    const double (*scale)[FIELDS];
    const int *constraint; /* by site: which projector, or -1 */
    const double (*projectors)[FIELDS][FIELDS];
} task;

#define GENERATED __attribute__((noinline)) static void
GENERATED fluxes(const point *restrict at, lanes *restrict out);
GENERATED slopes(const point *restrict at, lanes *restrict out);

typedef struct {
    point at[PACKS];
    lanes basis[PACKS][DERIVATIVES][NODES], weight[PACKS];
} cell;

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
static void map_cell(const task *job, int item, cell *restrict here) {
    const double(*x)[DIM] = job->geometry[job->cells[item]];
    FOR(pack, PACKS) {
        const reference *ref = &job->tables[job->facets ? job->facets[item] : 0][pack];
        point *at = &here->at[pack];
        lanes tangent[DIM][DIM] = {0}, inverse[DIM][DIM], metric[DIM][DIM] = {0}, bend[DIM] = {0};
        UNROLLED(k, DIM) at->position[k] = ALL(x[0][k]);
        FOR(n, SHAPE_NODES) UNROLLED(k, DIM) {
            at->position[k] += (x[n][k] - x[0][k]) * ref->shape.value[n];
            UNROLLED(a, DIM) tangent[k][a] += (x[n][k] - x[0][k]) * ref->shape.slope[a][n];
        }
        here->weight[pack] = ref->weight * invert(tangent, inverse);
        at->size = ALL(job->size[job->cells[item]]);
        at->corner = ALL(job->corner[job->cells[item]]);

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
            FOR(k, DIM) at->normal[k] = normal[k] / length;
            here->weight[pack] *= length;
        }
    }
}

/* Interpolates one time level at the quadrature points. */
static void interpolate(const task *job, int item, int level, cell *restrict here) {
    const int *sites = job->sites[job->cells[item]];
    FOR(f, FIELDS) {
        double value[NODES], rate[NODES] = {0};
        FOR(n, NODES) {
            value[n] = job->state[sites[n]][level][f];
            if (LEVELS > 1) FOR(m, LEVELS)
                rate[n] += job->rates[level][m] * (job->state[sites[n]][m][f] - job->before[sites[n]][f]);
        }
        FOR(pack, PACKS) {
            lanes(*basis)[NODES] = here->basis[pack];
            lanes sum[DERIVATIVES] = {0}, change = {0}, source = {0};
            FOR(n, NODES) UNROLLED(d, DERIVATIVES) sum[d] += value[n] * basis[d][n];
            if (LEVELS > 1) FOR(n, NODES) change += rate[n] * basis[VALUE][n];
            if (job->sources) FOR(n, NODES) source += job->sources[item][level][n][f] * basis[VALUE][n];
            point *at = &here->at[pack];
            UNROLLED(d, DERIVATIVES) at->trial[f][d] = sum[d];
            at->rate[f] = change, at->source[f] = source;
        }
    }
    FOR(pack, PACKS) FOR(k, PARAMETERS) here->at[pack].parameter[k] = ALL(job->parameters[level][k]);
}

/* Adds the residual of items first to last - 1, neither scaled nor constrained. */
void add_residual(const task *job, int first, int last, double (*residual)[LEVELS][FIELDS]) {
    cell here;
    lanes flux[FLUXES][PACKS];
    for (int item = first; item < last; item++) {
        const int *sites = job->sites[job->cells[item]];
        map_cell(job, item, &here);
        FOR(level, LEVELS) {
            lanes sum[FIELDS][NODES] = {0};
            interpolate(job, item, level, &here);
            FOR(pack, PACKS) {
                fluxes(&here.at[pack], &flux[0][pack]);
                FOR(k, FLUXES) {
                    const lanes weighted = flux[k][pack] * here.weight[pack];
                    const lanes *test = here.basis[pack][FLUX_DERIVATIVE[k]];
                    UNROLLED(n, NODES) sum[FLUX_FIELD[k]][n] += weighted * test[n];
                }
            }
            FOR(n, NODES) FOR(f, FIELDS)
                residual[sites[n]][level][f] += sum[f][n][0] + sum[f][n][1] + sum[f][n][2] + sum[f][n][3];
        }
    }
}

typedef union { lanes packs[NODE_PACKS]; double nodes[NODE_PACKS * LANES]; } by_node;
typedef struct { by_node test[CENTRE][POINTS], trial[DERIVATIVES][POINTS]; } functions;

/* Sums a run's terms at each point. Inlined with a constant count, the sum stays in registers. */
static inline __attribute__((always_inline)) void sum_run(
    int term, int count, const double (*slope)[PACKS * LANES], const functions *basis, by_node *flux) {
    FOR(q, POINTS) {
        lanes sum[NODE_PACKS] = {0};
        UNROLLED(k, count) UNROLLED(v, NODE_PACKS)
            sum[v] += slope[term + k][q] * basis->trial[TERM_DERIVATIVE[term + k]][q].packs[v];
        UNROLLED(v, NODE_PACKS) flux[q].packs[v] = sum[v];
    }
}

#define TILE (12 / NODE_PACKS) /* rows whose sums fit in the registers together */

/* Integrates the terms that couple one test field with one trial field. */
static inline void integrate_pair(
    int pair, const double (*slope)[PACKS * LANES], const functions *basis, by_node block[NODES]) {
    by_node flux[CENTRE][POINTS];
    const int first = FIRST_RUN[pair], runs = FIRST_RUN[pair + 1] - first;
    FOR(run, runs) {
        const int term = FIRST_TERM[first + run], count = FIRST_TERM[first + run + 1] - term;
        UNROLLED(k, DERIVATIVES) if (count == k + 1) sum_run(term, k + 1, slope, basis, flux[run]);
    }
    UNROLLED(tile, (NODES + TILE - 1) / TILE) {
        const int top = tile * TILE;
        lanes sum[TILE][NODE_PACKS] = {0};
        FOR(run, runs) {
            const by_node *test = basis->test[RUN_DERIVATIVE[first + run]];
            FOR(q, POINTS) UNROLLED(i, TILE) if (top + i < NODES) UNROLLED(v, NODE_PACKS)
                sum[i][v] += test[q].nodes[top + i] * flux[run][q].packs[v];
        }
        UNROLLED(i, TILE) if (top + i < NODES) UNROLLED(v, NODE_PACKS)
            block[top + i].packs[v] = sum[i][v];
    }
}

typedef double element_matrix[NODES][LEVELS][FIELDS][NODES][LEVELS][FIELDS];

/* Keeps, of a constrained site's equations, those that its projector leaves free. */
static void project_rows(const double projector[FIELDS][FIELDS], double rows[FIELDS][WIDTH]) {
    double kept[FIELDS][WIDTH] = {0};
    FOR(f, FIELDS) FOR(g, FIELDS) if (projector[f][g] != 0)
        FOR(column, WIDTH) kept[f][column] += projector[f][g] * rows[g][column];
    memcpy(rows, kept, sizeof kept);
}

/* Writes the scaled, constrained Jacobians of items first to last - 1. */
int jacobians(const task *job, int first, int last, element_matrix *restrict out) {
    cell here;
    functions basis = {0};
    TEMPORARY(lanes[PACKS], slope, TERMS); /* too large for the stack */
    for (int item = first; item < last; item++, out++) {
        const int *sites = job->sites[job->cells[item]];
        by_node scale[FIELDS] = {0}, block[NODES];
        FOR(n, NODES) FOR(f, FIELDS) scale[f].nodes[n] = job->scale[sites[n]][f];
        map_cell(job, item, &here);
        FOR(d, DERIVATIVES) FOR(q, POINTS) UNROLLED(n, NODES) {
            const double value = here.basis[q / LANES][d][n][q % LANES];
            basis.trial[d][q].nodes[n] = value;
            if (d < CENTRE) basis.test[d][q].nodes[n] = value * here.weight[q / LANES][q % LANES];
        }
        memset(out, 0, sizeof *out);
        FOR(level, LEVELS) {
            interpolate(job, item, level, &here);
            FOR(pack, PACKS) slopes(&here.at[pack], &slope[0][pack]);
            FOR(pair, PAIRS) {
                const int f = PAIR_TEST[pair], g = PAIR_TRIAL[pair] % FIELDS;
                const int of_rate = PAIR_TRIAL[pair] >= FIELDS;
                integrate_pair(pair, (const void *)slope, &basis, block);
                FOR(i, NODES) {
                    UNROLLED(v, NODE_PACKS) block[i].packs[v] *= scale[f].nodes[i] * scale[g].packs[v];
                    if (of_rate) FOR(m, LEVELS) UNROLLED(j, NODES)
                        (*out)[i][level][f][j][m][g] += job->rates[level][m] * block[i].nodes[j];
                    else UNROLLED(j, NODES) (*out)[i][level][f][j][level][g] += block[i].nodes[j];
                }
            }
            FOR(i, NODES) if (job->constraint[sites[i]] >= 0)
                project_rows(job->projectors[job->constraint[sites[i]]], (void *)(*out)[i][level]);
        }
    }
    return 0;
}
