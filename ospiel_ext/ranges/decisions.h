// The work at one decision, for all hands at once: its tables, regret matching and CFR's update.

// One decision's part of a table: a row for each action, `stride` vectors apart.
typedef struct {
  vec* first;
  size_t stride;
} Block;

// Where a decision's numbers are in a board's tables.
typedef struct {
  size_t first_row, decision;
  int num_actions, num_vectors;
} Place;

INLINE Place place_of(const Side* side, int board, const Node* node) {
  return (Place){node->first_row, node->decision, node->num_children,
                 vectors_for(side->counts[board])};
}

// Returns a decision's rows. A table of another type than `real` is converted into `spare`.
static Block unpack(const Table* table, Place place, real* spare) {
  size_t stride = table->width / LANES, offset = place.first_row * stride;
  if (table->bytes_each == REAL_BYTES) return (Block){(vec*)table->numbers + offset, stride};
  vec* restrict rows = (vec*)spare;
  size_t size = place.num_actions * stride;
  if (table->bytes_each == 2) {
    const short_vec* counts = (short_vec*)table->numbers + offset;
    real unit = table->units[place.decision];
    for (size_t i = 0; i < size; i++)
      rows[i] = __builtin_convertvector(__builtin_convertvector(counts[i], int_vec), vec) * unit;
  } else {
    const float_vec* floats = (float_vec*)table->numbers + offset;
    for (size_t i = 0; i < size; i++) rows[i] = __builtin_convertvector(floats[i], vec);
  }
  return (Block){rows, stride};
}

// Returns weights in which any locked hands have their probabilities. It may write them to `spare`.
INLINE Block with_locks(const Table* locks, Place place, Block weights, real* spare) {
  if (!locks->numbers) return weights;
  const vec* locked = unpack(locks, place, NULL).first;
  vec* rows = (vec*)spare;
  for (size_t i = 0; i < place.num_actions * weights.stride; i++)
    rows[i] = where((mask)(locked[i] >= 0), locked[i], weights.first[i]);
  return (Block){rows, weights.stride};
}

// Stores rows that `unpack` took from an int16 table. The unit is a power of two, so that a float
// holds each stored number exactly. Plain rounding would lose every change below half a unit, and a
// small probability would then never decay. The dither makes the rounding unbiased over time.
static void pack(const Table* table, Place place, Block block, real dither) {
  if (table->bytes_each != 2) return;
  size_t size = place.num_actions * block.stride;
  mask highest = {0};  // Numbers of one sign are ordered as their bits are.
  for (size_t i = 0; i < size; i++) {
    mask bits = (mask)absolute(block.first[i]), is_higher = bits > highest;
    highest = (bits & is_higher) | (highest & ~is_higher);
  }
  real largest = (real)1e-30;
  for (int lane = 0; lane < LANES; lane++)
    if (((vec)highest)[lane] > largest) largest = ((vec)highest)[lane];
  int exponent;
  frexp(largest * (1 + 0x1p-14), &exponent);
  real unit = table->units[place.decision] = ldexpf(1, exponent - 15), per_unit = 1 / unit;
  short_vec* counts = (short_vec*)table->numbers + place.first_row * block.stride;
  for (size_t i = 0; i < size; i++) {
    vec x = block.first[i];
    vec rounded = x * per_unit + (vec)((mask)splat(dither) | sign_bits(x));
    counts[i] = __builtin_convertvector(__builtin_convertvector(rounded, int_vec), short_vec);
  }
}

// Regret matching. An action's probability is its positive weight times `scale`, plus `uniform`.
typedef struct {
  vec scale, uniform;
} Matching;

INLINE Matching match(const vec* weights, size_t stride, int num_actions) {
  vec total = positive_part(weights[0]);
  for (int a = 1; a < num_actions; a++) total += positive_part(weights[a * stride]);
  mask has_weight = (mask)(total >= SMALLEST_NORMAL);
  return (Matching){(vec)(has_weight & (mask)(1 / total)),
                    (vec)(~has_weight & (mask)splat((real)1 / num_actions))};
}

INLINE vec probability(Matching matching, vec weight) {
  return positive_part(weight) * matching.scale + matching.uniform;
}

// Calls an inline function with the usual numbers of actions as constants, so that its loops
// unroll.
#define BY_NUM_ACTIONS(count, function, ...) \
  switch (count) {                           \
    case 2:                                  \
      function(2, __VA_ARGS__);              \
      break;                                 \
    case 3:                                  \
      function(3, __VA_ARGS__);              \
      break;                                 \
    case 4:                                  \
      function(4, __VA_ARGS__);              \
      break;                                 \
    default:                                 \
      function(count, __VA_ARGS__);          \
  }

INLINE void split_reach_among(int num_actions, int num_vectors, const vec* restrict weights,
                              size_t stride, const vec* restrict reach, vec* restrict children,
                              size_t child_stride) {
  for (int v = 0; v < num_vectors; v++) {
    Matching matching = match(weights + v, stride, num_actions);
    matching.scale *= reach[v];
    matching.uniform *= reach[v];
    for (int a = 0; a < num_actions; a++)
      children[a * child_stride + v] = probability(matching, weights[a * stride + v]);
  }
}

// Writes the reach of a decision's children.
static void split_reach(Place place, Block weights, const vec* reach, Block children) {
  BY_NUM_ACTIONS(place.num_actions, split_reach_among, place.num_vectors, weights.first,
                 weights.stride, reach, children.first, children.stride)
}

// Writes each hand's highest action value.
static void choose_best(Place place, Block children, vec* restrict value) {
  for (int v = 0; v < place.num_vectors; v++) {
    vec best = children.first[v];
    for (int a = 1; a < place.num_actions; a++)
      best = maximum(best, children.first[a * children.stride + v]);
    value[v] = best;
  }
}

// Writes the mean action value under some play: for all hands, or for those that `locks` has.
static void follow(Place place, Block weights, const vec* locks, Block children, vec* value) {
  for (int v = 0; v < place.num_vectors; v++) {
    Matching matching = match(weights.first + v, weights.stride, place.num_actions);
    vec mean = {0};
    for (int a = 0; a < place.num_actions; a++)
      mean += probability(matching, weights.first[a * weights.stride + v]) *
              children.first[a * children.stride + v];
    value[v] = locks ? where((mask)(locks[v] >= 0), mean, value[v]) : mean;
  }
}

// What CFR's update of one decision reads and writes.
typedef struct {
  Block regrets, average, predicted;  // `predicted` is null unless the rule has such a table
  Block locked;                       // what is played instead, if the board has locks
  Block children;                     // the actions' values
  const vec* own_reach;
  const vec* regret_scale;  // each hand's factor on its regrets
  vec* value;
  int num_hands;
} Update;

// Returns Exponential CFR's weight of an action, and replaces its regret with the weighted one.
static vec exponential_weight(const Step* step, vec* regret, vec mean, int hands_left) {
  vec weight = {0};
  for (int lane = 0; lane < LANES && lane < hands_left; lane++) {
    weight[lane] = (real)exp(((*regret)[lane] - mean[lane]) * step->exponent_scale);
    if ((*regret)[lane] <= 0 && !isnan(step->stand_in)) (*regret)[lane] = (real)step->stand_in;
  }
  *regret *= weight;
  return weight;
}

// `is_usual` promises no locks, and a rule that neither predicts nor has exponential weights.
INLINE void update_among(int num_actions, int is_usual, int num_vectors, Update update,
                         const Step* step) {
  const size_t stride = update.regrets.stride, child_stride = update.children.stride;
  vec* restrict regrets = update.regrets.first, * restrict average = update.average.first;
  vec* predicted = is_usual ? NULL : update.predicted.first;
  const vec* locked = is_usual ? NULL : update.locked.first;
  const vec* restrict children = update.children.first;
  const vec keep_positive = splat(step->keep_positive), keep_negative = splat(step->keep_negative);
  const real decay = step->average_decay;
  const mask keeps_sign = (mask)(splat(step->floor) < 0);
  for (int v = 0; v < num_vectors; v++) {
    const vec* weights = (locked ? locked : predicted ? predicted : regrets) + v;
    Matching matching = match(weights, stride, num_actions);
    vec value = {0}, mean = {0}, reach = update.own_reach[v];
    for (int a = 0; a < num_actions; a++) {
      value += probability(matching, weights[a * stride]) * children[a * child_stride + v];
      mean += children[a * child_stride + v];
    }
    vec scale = update.regret_scale[v];
    for (int a = 0; a < num_actions; a++) {
      size_t i = a * stride + v;
      vec plan = reach * probability(matching, weights[a * stride]);
      vec regret = (children[a * child_stride + v] - value) * scale;
      if (!is_usual && step->exponent_scale) {
        vec mean_regret = (mean / (real)num_actions - value) * scale;
        plan *= exponential_weight(step, &regret, mean_regret, update.num_hands - v * LANES);
      }
      vec sum = regrets[i] * where((mask)(regrets[i] > 0), keep_positive, keep_negative) + regret;
      mask is_positive = (mask)(sum > 0);
      regrets[i] = sum = (vec)((mask)sum & (is_positive | keeps_sign));
      average[i] = average[i] * decay + plan;
      if (predicted) {
        vec keep = where(is_positive, splat(step->next_positive), splat(step->next_negative));
        predicted[i] = sum * keep + regret * (real)step->prediction_weight;
      }
    }
    update.value[v] = value;
  }
}

// Writes a decision's value under the current strategy, and adds this iteration to its tables.
static void update_decision(Place place, Update update, const Step* step) {
  if (update.predicted.first || update.locked.first || step->exponent_scale) {
    BY_NUM_ACTIONS(place.num_actions, update_among, 0, place.num_vectors, update, step)
  } else {
    BY_NUM_ACTIONS(place.num_actions, update_among, 1, place.num_vectors, update, step)
  }
}
