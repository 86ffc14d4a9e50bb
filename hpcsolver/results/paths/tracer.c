/* Follows particles from cell to cell. DIM, DEGREE and SIZE are defined in front of this file.
 *
 * In each cell, the reference coordinates ξ and the time t obey
 *
 *     dξ/ds = F(ξ, t)        dt/ds = ρ(ξ, t)
 *
 * for the polynomials of fluxes.py. So nothing is divided, and no point is ever searched for.
 * An *event* ends a particle's stay: it reaches a facet that is not sealed, or the time is up.
 */
#include <math.h>
#include <stdint.h>

#define EVENTS (DIM + 2) /* the facets, and then the end of the time */
#define INSIDE -1        /* as an exit; as what lies across a facet, it says that it is sealed */
#define TOLERANCE 1e-6   /* of one step, in ξ and relative to its time */
#define AT 1e-10         /* a gap to an event that counts as none */
#define SHORT 2e-3       /* of the last step: a straight line will do for so little */
#define MOST_STEPS 1000000
#define MOST_TURNS 50    /* round an edge, on which a particle is then no longer left */

typedef double Point __attribute__((vector_size(32), aligned(8))); /* ξ, and then t */

typedef struct {
    const Point *first, *last; /* the coefficients at the start and the end; no `last` if steady */
    const int32_t *powers;
    double span;
} Cell;

static inline Point rate(const Cell *cell, Point y) {
    double power[DIM][DEGREE + 1];
    for (int a = 0; a < DIM; a++) {
        power[a][0] = 1;
        for (int k = 0; k < DEGREE; k++) power[a][k + 1] = power[a][k] * y[a];
    }
    Point first = {0}, last = {0};
    for (int n = 0; n < SIZE; n++) {
        double monomial = 1;
        for (int a = 0; a < DIM; a++) monomial *= power[a][cell->powers[DIM * n + a]];
        first += monomial * cell->first[n];
        if (cell->last) last += monomial * cell->last[n];
    }
    return cell->last ? first + (last - first) * (y[DIM] / cell->span) : first;
}

/* The gaps to the events if `one` is 1, and their rates of change, from a rate, if it is 0. */
static inline void gaps(const Cell *cell, Point y, double one, double *gap) {
    gap[0] = one;
    for (int a = 0; a < DIM; a++) gap[0] -= gap[a + 1] = y[a];
    gap[DIM + 1] = one - y[DIM] / cell->span;
}

/* The point of the cell that has about these barycentric coordinates. */
static inline Point within(const double *corner, double t) {
    Point y = {0};
    double sum = 0;
    for (int v = 0; v <= DIM; v++) sum += fmax(corner[v], 0);
    for (int a = 0; a < DIM; a++) y[a] = fmax(corner[a + 1], 0) / sum;
    y[DIM] = t;
    return y;
}

/* One step of Cash and Karp (1990). Returns its error over the tolerance. */
static inline double step(const Cell *cell, Point y, Point k1, double h, Point *next) {
    Point k2 = rate(cell, y + h * (1. / 5 * k1));
    Point k3 = rate(cell, y + h * (3. / 40 * k1 + 9. / 40 * k2));
    Point k4 = rate(cell, y + h * (3. / 10 * k1 - 9. / 10 * k2 + 6. / 5 * k3));
    Point k5 = rate(cell, y + h * (-11. / 54 * k1 + 5. / 2 * k2 - 70. / 27 * k3 + 35. / 27 * k4));
    Point k6 = rate(cell, y + h * (1631. / 55296 * k1 + 175. / 512 * k2 + 575. / 13824 * k3 +
                                   44275. / 110592 * k4 + 253. / 4096 * k5));
    Point fifth = 37. / 378 * k1 + 250. / 621 * k3 + 125. / 594 * k4 + 512. / 1771 * k6;
    Point error = fifth - (2825. / 27648 * k1 + 18575. / 48384 * k3 + 13525. / 55296 * k4 +
                           277. / 14336 * k5 + 1. / 4 * k6);
    *next = y + h * fifth;
    double sum = fabs(error[DIM] / fifth[DIM]);
    for (int a = 0; a < DIM; a++) sum += fabs(h * error[a]);
    return sum / TOLERANCE;
}

/* Moves a particle on until an event, and returns that, or -1 if it has to be given up. */
static int cross(const Cell *cell, const int32_t *across, Point *place, int *steps) {
    double gap[EVENTS], closing[EVENTS], beyond[EVENTS], later[EVENTS];
    double allowed = INFINITY, last = 0;
    Point y = *place, k = rate(cell, y), next;
    while (++*steps < MOST_STEPS) {
        gaps(cell, y, 1, gap), gaps(cell, k, 0, closing);
        double h = INFINITY, noise = 0;
        int event = -1;
        for (int v = 0; v <= DIM; v++) noise += 1e-11 * fabs(closing[v]);
        for (int e = 0; e < EVENTS; e++) {
            int is_near = e > DIM ? closing[e] < 0 : across[e] != INSIDE && closing[e] < -noise;
            if (is_near && gap[e] / -closing[e] < h) h = gap[e] / -closing[e], event = e;
        }
        if (event < 0) break;
        if (fabs(h) < SHORT * last || fabs(gap[event]) < AT) {
            *place = fabs(h) < SHORT * last ? y + h * k : y;
            return event;
        }
        double error = step(cell, y, k, h = fmin(h, allowed), &next);
        allowed = h * (error <= 1e4 ? fmin(5, 0.9 * pow(error, -0.2)) : 0.1);
        if (!(error <= 1)) continue;

        /* If it has gone far past an event, aim for where a parabola puts that. */
        Point k_next = rate(cell, next);
        gaps(cell, next, 1, beyond), gaps(cell, k_next, 0, later);
        double share = 1;
        for (int e = 0; e < EVENTS; e++) {
            if (e <= DIM && across[e] == INSIDE) continue;
            if (beyond[e] > -AT || beyond[e] > SHORT * h * later[e]) continue;
            double a = gap[e] + AT / 2, b = h * closing[e], c = beyond[e] - gap[e] - b;
            double root = 2 * a / (sqrt(fmax(b * b - 4 * a * c, 0)) - b);
            share = fmin(share, root > 0 && root < 1 ? root : 0.5);
        }
        if (share < 1) allowed = share * h;
        else y = next, k = k_next, last = h;
    }
    *place = y;
    return -1;
}

/* Follows each particle from its time until `span`, or until it leaves. `places` are barycentric.
 * `across` has for each facet the next cell, INSIDE, or -2 - the number of an exit. `corners` has
 * for each facet what each vertex of its cell is in the next. */
void follow(int count, int32_t *cells, double *places, double *times, int32_t *exits,
            const int32_t *across, const int8_t *corners, const double *first, const double *last,
            const int32_t *powers, double span) {
    for (int64_t p = 0; p < count; p++) {
        double *corner = places + (DIM + 1) * p, gap[EVENTS];
        for (int steps = 0, turns = 0;;) {
            int64_t c = cells[p], before = steps;
            Cell cell = {(const Point *)first + SIZE * c, 0, powers, span};
            if (last) cell.last = (const Point *)last + SIZE * c;
            Point y = within(corner, times[p]);
            int event = cross(&cell, across + (DIM + 1) * c, &y, &steps);
            gaps(&cell, y, 1, gap);
            times[p] = event > DIM ? span : y[DIM];
            for (int v = 0; v <= DIM; v++) corner[v] = gap[v];
            if (event < 0 || event > DIM) break;
            int64_t facet = (DIM + 1) * c + event;
            if (across[facet] < 0) {
                exits[p] = -2 - across[facet];
                break;
            }
            turns = steps - before > 1 ? 0 : turns + 1;
            gap[event] = 0;
            for (int v = 0; v <= DIM; v++)
                corner[corners[(DIM + 1) * facet + v]] = gap[v] + 1e-6 * (turns > MOST_TURNS);
            cells[p] = across[facet];
        }
    }
}
