// What each hand wins against a range at a fold or a showdown.
//
// A hand faces the opponent's whole range, less the hands that share a token with it. With the
// hands sorted by strength, running sums by token give the weaker and the stronger part of that.
// Such a sweep cannot use vectors across hands. So LANES terminals are transposed, and share one
// sweep.

// The hands of both players on one board.
typedef struct {
  const Hand *own, *other;
  const Size* other_sizes;
  int has_sizes;  // whether some hand of the opponent stands for several
  int num_own, num_other;
  int other_width;
} Matchup;

// Parts of tables that will soon be needed. A sweep is limited by arithmetic, so it fetches them
// from memory meanwhile, at no cost.
typedef struct {
  uintptr_t next[3], end[3];
} Upcoming;

typedef struct {
  Upcoming upcoming;
  const vec* reach[LANES];
  vec* values[LANES];  // These may be the same rows as the reach.
  vec stakes, payoffs;
  int size, has_showdown;
} Batch;

INLINE int vectors_for(int count) { return (count + LANES - 1) / LANES; }

INLINE void fetch_some(Upcoming* upcoming) {
  UNROLLED for (int i = 0; i < 3; i++) if (upcoming->next[i] < upcoming->end[i]) {
    UNROLLED for (int line = 0; line < LANES / 4 + 1; line++)
        __builtin_prefetch((const char*)(upcoming->next[i] + 64 * line), 0, 2);
    upcoming->next[i] += 64 * (LANES / 4 + 1);
  }
}

// Adds the opponent's hand j to the running sums. Without sizes, the compiler drops the factors.
INLINE void add_hand(int has_sizes, const Hand* hands, const Size* sizes, int j, const vec* reach,
                     vec* total, vec* by_token) {
  const Hand hand = hands[j];
  const Size size = has_sizes ? sizes[j] : (Size){1, {1, 1}};
  *total += reach[j] * (real)size.whole;
  by_token[hand.tokens[0]] += reach[j] * (real)size.by_token[0];
  by_token[hand.tokens[1]] += reach[j] * (real)size.by_token[1];
}

// The sum so far without the hands that share a token. The hand's twin is taken away twice.
INLINE vec unblocked(Hand hand, vec total, const vec* by_token) {
  return total - by_token[hand.tokens[0]] - by_token[hand.tokens[1]];
}

// Writes each hand's values at a batch of terminals, given each opposing hand's reach there.
INLINE void sweep(int has_sizes, const Matchup* matchup, const Batch* batch,
                  const vec* restrict reach, vec* restrict values) {
  const Hand *own = matchup->own, *other = matchup->other;
  const Size* sizes = matchup->other_sizes;
  const int num_own = matchup->num_own, num_other = matchup->num_other;
  vec by_token[NUM_TOKENS] = {0}, total = {0};
  int j = 0;
  // A hand wins (weaker - stronger) stakes, and that is (weaker + no stronger - all).
  for (int i = 0; batch->has_showdown && i < num_own;) {
    int strength = own[i].strength, end = i;
    for (; other[j].strength < strength; j++)
      add_hand(has_sizes, other, sizes, j, reach, &total, by_token);
    for (; own[end].strength == strength; end++) values[end] = unblocked(own[end], total, by_token);
    for (; other[j].strength == strength; j++)
      add_hand(has_sizes, other, sizes, j, reach, &total, by_token);
    for (; i < end; i++) values[i] += unblocked(own[i], total, by_token);
  }
  for (; j < num_other; j++)
    add_hand(has_sizes, other, sizes, j, reach, &total, by_token);

  for (int i = 0; i < num_own; i++) {
    vec all = unblocked(own[i], total, by_token);
    vec paid = batch->payoffs * (all + reach[own[i].twin]);
    if (batch->has_showdown) paid += batch->stakes * (values[i] - all);
    values[i] = paid;
  }
}

// Writes the values of a batch of terminals, and empties the batch.
static void settle(Batch* batch, const Matchup* matchup, Workspace* workspace) {
  const int num_own = matchup->num_own, num_other = matchup->num_other;
  vec* restrict reach = (vec*)workspace->by_hand[0];
  vec* restrict values = (vec*)workspace->by_hand[1];
  for (int lane = batch->size; lane < LANES; lane++) {  // Spare lanes repeat the first terminal.
    batch->reach[lane] = batch->reach[0];
    batch->values[lane] = batch->values[0];
    batch->stakes[lane] = batch->stakes[0];
    batch->payoffs[lane] = batch->payoffs[0];
  }
  const Batch rows = *batch;
  vec square[LANES];
  for (int v = 0; v < vectors_for(num_other); v++) {
    UNROLLED for (int lane = 0; lane < LANES; lane++) square[lane] = rows.reach[lane][v];
    transpose(square);
    fetch_some(&batch->upcoming);
    UNROLLED for (int i = 0; i < LANES; i++) reach[v * LANES + i] = square[i];
  }
  reach[matchup->other_width] = splat(0);

  if (matchup->has_sizes)
    sweep(1, matchup, &rows, reach, values);
  else
    sweep(0, matchup, &rows, reach, values);
  for (int i = num_own; i % LANES; i++) values[i] = splat(0);
  for (int v = 0; v < vectors_for(num_own); v++) {
    UNROLLED for (int i = 0; i < LANES; i++) square[i] = values[v * LANES + i];
    transpose(square);
    fetch_some(&batch->upcoming);
    UNROLLED for (int lane = 0; lane < LANES; lane++) rows.values[lane][v] = square[lane];
  }
  batch->size = batch->has_showdown = 0;
}
