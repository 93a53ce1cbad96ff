// CFR+ on the sequence form, as one would first write it: sparse rows of payoffs, and loops over the
// information states, which are sorted with parents first. Sequence 0 is the empty one.

typedef struct {
  long num_states;
  const int *first;   // [states + 1] each state's first sequence
  const int *parent;  // [states]
  const int *row;     // [sequences + 1] each sequence's first payoff
  const int *column;  // each payoff's sequence of the opponent
  const double *payoff;
  double *regret, *strategy, *plan, *average, *value;  // [sequences]
} Player;

static void realize(Player *p) {
  for (long i = 0; i < p->num_states; i++) {
    double reach = p->plan[p->parent[i]];
    for (int s = p->first[i]; s < p->first[i + 1]; s++) p->plan[s] = reach * p->strategy[s];
  }
}

static void update(Player *p, const double *restrict opposing_plan, double weight) {
  double *restrict value = p->value, *restrict regret = p->regret, *restrict strategy = p->strategy;
  for (int s = 0; s < p->first[p->num_states]; s++) {
    double sum = 0;
    for (int k = p->row[s]; k < p->row[s + 1]; k++) sum += p->payoff[k] * opposing_plan[p->column[k]];
    value[s] = sum;
    p->average[s] += weight * p->plan[s];
  }
  for (long i = p->num_states; i--;) {
    int begin = p->first[i], end = p->first[i + 1];
    double mean = 0, total = 0;
    for (int s = begin; s < end; s++) mean += strategy[s] * value[s];
    value[p->parent[i]] += mean;
    for (int s = begin; s < end; s++) {
      double sum = regret[s] + value[s] - mean;
      total += regret[s] = sum > 0 ? sum : 0;
    }
    double scale = 1 / (total > 0 ? total : end - begin);
    if (total > 0)
      for (int s = begin; s < end; s++) strategy[s] = regret[s] * scale;
    else
      for (int s = begin; s < end; s++) strategy[s] = scale;
  }
  realize(p);
}

void iterate(Player *a, Player *b, int done, int count) {
  realize(a), realize(b);
  for (int t = done + 1; t <= done + count; t++) update(a, b->plan, t), update(b, a->plan, t);
}
