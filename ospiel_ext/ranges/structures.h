// The data that kernel.c works on. structures.py declares the same layouts for Python, and tree.py
// explains the terms. The kernel allocates nothing.
//
//   B  boards of a round      K  hands, padded to whole vectors      R  a player's actions in a
//   round

enum { SHOWDOWN = 2, FOLD = 3, DEAL = 4 };  // Kinds of node. A decision's kind is its player.
enum { NUM_TOKENS = 64 };

typedef struct {
  int32_t kind;
  int32_t first_child, num_children;
  int32_t first_row;      // its first action, among the player's R
  int32_t decision;       // its number among the player's decisions
  int32_t leads_further;  // whether the same player may decide again below it
  int32_t source[2];      // for each player, the node whose row holds their reach at this node
  double stake;           // what the stronger hand wins from the weaker
  double payoff[2];       // what each player gets besides, whatever the hands
} Node;

typedef struct {
  uint8_t tokens[2];
  uint16_t twin;  // the opponent's hand with the same tokens, or the opponent's K if there is none
  int32_t strength;
} Hand;

typedef struct {
  void* numbers;  // [B, R, K] int16, float or double; null if there is no such table
  float* units;   // with int16, [B, decisions] what one count stands for
  int64_t bytes_each;
} Table;

// One player's part of a round.
typedef struct {
  int64_t width, num_rows, num_decisions;  // K, R and the number of decisions
  const int32_t* counts;                   // [B] the hands on each board
  const Hand* hands;                       // [B, K + 1] from the weakest; padding is strongest
  const uint16_t* earlier;                 // [copies, K] each hand's place before the deal
  const uint16_t* representatives;         // [B, K], or null if no hands need to be kept alike
  Table regrets, average, predicted;
} Side;

typedef struct {
  const Node* nodes;
  const int32_t* roots;        // [lines + 1] each line's first node
  const int32_t* groups;       // [groups + 1] each group's first line
  const int32_t* deals;        // [num_deals] the nodes that become the next round's lines
  const int32_t* first_child;  // [B + 1] each board's first board in the next round
  const int32_t* first_copy;   // [B + 1] each board's first row of `earlier`
  int64_t num_groups, num_deals, num_boards;
  Side sides[2];
} Round;

// Working memory for one round. Its rows are `stride` numbers apart.
typedef struct {
  real* rows;       // for each node of a group, the opponent's reach, and later the player's values
  real* own_reach;  // for each node of a group
  real* after_deal;  // for each deal, the sum of the values on the next boards
  uint8_t* is_live;  // for each node of a group, whether the opponent's reach is anywhere above 0
} Frame;

// One thread's working memory.
typedef struct {
  Frame* frames;      // for each round
  real* by_hand[2];   // [K + 1] vectors each, with a terminal in each lane
  real* unpacked[3];  // one decision's regrets, average and predicted regrets
} Workspace;

// The numbers of an update rule in one iteration. algorithms/cfr/rules.py has the equations.
typedef struct {
  double keep_positive, keep_negative;  // the discounts of the old sums
  double next_positive, next_negative;  // the next iteration's discounts, for a prediction
  double floor;                         // 0 if the sums are clipped there, and otherwise -infinity
  double prediction_weight;
  double average_decay;
  double exponent_scale;  // Exponential CFR's 1 / utility range, or 0 for other rules
  double stand_in;        // its replacement for a regret that is not positive, or NaN for none
  double dither;          // from 0 to 1; it is added before a number is rounded down to int16
} Step;

// One player's pass over the tree.
typedef struct {
  const Round* rounds;
  int64_t stride;
  int64_t player;
  const Step* step;          // null for a best response to the opponent's average
  int64_t sums_own_return;   // whether a best response also finds what the player's average earns
  const real* ranges[2];     // [K] each hand's weight at the start
  const real *zeros, *ones;  // one row each
  Workspace* first;          // the workspace in which the first round is worked
  real* board_values;        // [B, deals] rows: each board of the second round writes its own
  double* board_returns;     // [B] likewise
  int64_t next_board;        // the next board of the second round that a thread may take
  double best_value, own_return;  // the results of a best response
} Pass;
