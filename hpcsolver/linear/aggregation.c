/* Groups the sites of a graph (Vanek, Mandel and Brezina 1996), visiting them in `order`.
   A site whose neighbours are all free takes them in. Each site left over then joins the group to
   which it has the strongest link. Returns the number of groups. */
int aggregate(int sites, const int *start, const int *neighbours, const double *strength,
              const int *order, int *seeded, int *group) {
    int count = 0;
    for (int i = 0; i < sites; i++) seeded[i] = -1;
    for (int n = 0; n < sites; n++) {
        const int i = order[n];
        int taken = seeded[i] >= 0;
        for (int k = start[i]; k < start[i + 1]; k++) taken |= seeded[neighbours[k]] >= 0;
        if (taken) continue;
        for (int k = start[i]; k < start[i + 1]; k++) seeded[neighbours[k]] = count;
        seeded[i] = count++;
    }
    for (int i = 0; i < sites; i++) {
        double best = -1;
        group[i] = seeded[i];
        for (int k = start[i]; k < start[i + 1] && seeded[i] < 0; k++)
            if (seeded[neighbours[k]] >= 0 && strength[k] > best)
                best = strength[k], group[i] = seeded[neighbours[k]];
    }
    return count;
}
