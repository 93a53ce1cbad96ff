// The data that kernel.c works on. structures.py declares the same layouts for Python, and tree.py
// explains the terms. The kernel allocates nothing.
//
//   B  boards of a round      K  hands, padded to whole vectors
//   L  lines of a round       R  a player's actions in a round

// Kinds of node. A decision's kind is its player.
enum { SHOWDOWN = 2, FOLD = 3, MATRIX = 4, DEAL = 5 };
enum { NUM_TOKENS = 64 };

typedef struct {
  int32_t kind;
  int32_t first_child, num_children;
  int32_t first_row;      // its first action, among the player's R
  int32_t decision;       // its number among the player's decisions
  int32_t leads_further;  // whether the same player may decide again below it
  int32_t source[2];      // for each player, the node whose row holds their reach at this node
  int64_t matrix;         // which of the round's matrices applies
  double stake;           // what the stronger hand wins from the weaker, or the factor on a matrix
  double payoff[2];       // what each player gets besides, whatever the hands
} Node;

typedef struct {
  uint8_t tokens[2];
  uint16_t twin;  // the opponent's hand with the same tokens, or the opponent's K if there is none
  int32_t strength;
} Hand;

// How many hands one hand stands for: in all, and among the holders of one of each of its tokens.
typedef struct {
  float whole, by_token[2];
} Size;

// One player's numbers on one board.
typedef struct {
  void* numbers;  // [rows, width] int16, float or double; null if there is no such table
  float* units;   // with int16, [decisions] what one count stands for
  int32_t width, bytes_each;
} Table;

// One player's part of a round.
typedef struct {
  int64_t width, num_rows;     // K and R
  const int32_t* counts;       // [B] the hands on each board
  const Hand* hands;           // [B, K + 1] from the weakest; padding is strongest
  const Size* sizes;           // [B, K]
  const uint16_t* earlier;     // [B, K] each hand's place before the deal
  const float* copies;         // [B, K] how many deals to that earlier hand it stands for
  const uint8_t* has_classes;  // [B] whether some hand stands for several
  const real* matrices;        // [M, the opponent's K, K], or null
  // Each of these is [B]. Play is in proportion to the positive part of `played`.
  const Table *played, *regrets, *average, *predicted;
  const Table* locks;   // of `real`: probabilities, or a negative number where play is free
  const Table* values;  // [L + R, width] of `real`, to which a pass for values writes them
} Side;

typedef struct {
  const Node* nodes;
  const int32_t* roots;        // [L + 1] each line's first node
  const int32_t* groups;       // [groups + 1] each group's first line
  const int32_t* deals;        // [num_deals] the nodes that become the next round's lines
  const int32_t* first_child;  // [B + 1] each board's first board in the next round
  int64_t num_lines, num_groups, num_deals;
  int64_t stride;  // how many numbers apart the rows of its frames are
  Side sides[2];
} Round;

// Working memory for one round.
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
  real* unpacked[4];  // one decision's regrets, average, predicted regrets and play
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
  int64_t player;
  int64_t follows;   // whether a pass for values follows the player's own play, or responds best
  const Step* step;  // null in a pass for values
  const real* ranges[2];         // [K] each hand's weight at the start
  const real* regret_scales[2];  // [K] each hand's factor on its regrets in the first round
  const real *zeros, *ones;      // one row each
  Workspace* first;              // the workspace in which the first round is worked
  const int32_t* boards;         // [num_boards] a batch of the second round's boards
  real* board_values;            // [num_boards, deals] rows, of which each board writes its own
  int64_t num_boards;
  int64_t next_board;  // the next of the batch that a thread may take
} Pass;
