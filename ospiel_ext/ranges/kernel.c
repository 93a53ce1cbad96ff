// CFR's update, best responses and values on a public tree, for CPUs. The tree is data, so a new
// tree needs no compiling. kernel.py drives this file, and the tests compare it with passes.py.
//
// A pass is for one player. On each board it pushes the reach down the betting, settles the
// terminals, visits the boards of the next round, and backs the player's values up. The lines of
// the last round are worked in groups that fit in a core's cache.

#include <math.h>
#include <stddef.h>
#include <string.h>

#include "vectors.h"
#include "structures.h"
#include "terminals.h"
#include "decisions.h"

// A group of lines on one board, while it is being worked.
typedef struct {
  const Pass* pass;
  Workspace* workspace;
  const Round* round;
  const Frame* frame;
  const Side *own, *other;
  int depth, board;
  int first_line, end_line, first_node, end_node;
} Visit;

static Visit visit_of(const Pass* pass, Workspace* workspace, int depth, int board, int group) {
  const Round* round = pass->rounds + depth;
  int first_line = round->groups[group], end_line = round->groups[group + 1];
  return (Visit){pass,
                 workspace,
                 round,
                 workspace->frames + depth,
                 round->sides + pass->player,
                 round->sides + 1 - pass->player,
                 depth,
                 board,
                 first_line,
                 end_line,
                 round->roots[first_line],
                 round->roots[end_line]};
}

INLINE vec* row_at(const Visit* visit, real* rows, int node) {
  return (vec*)(rows + (node - visit->first_node) * visit->round->stride);
}

INLINE Block children_of(const Visit* visit, real* rows, const Node* node) {
  return (Block){row_at(visit, rows, node->first_child), visit->round->stride / LANES};
}

INLINE vec* own_reach_at(const Visit* visit, const Node* node) {
  return row_at(visit, visit->frame->own_reach, node->source[visit->pass->player]);
}

INLINE vec* other_reach_at(const Visit* visit, const Node* node) {
  return row_at(visit, visit->frame->rows, node->source[1 - visit->pass->player]);
}

// Returns whether some hand of the opponent reaches a node. If none does, the node's values are 0,
// and its row is neither written nor read.
INLINE int is_live(const Visit* visit, const Node* node) {
  return visit->frame->is_live[node->source[1 - visit->pass->player] - visit->first_node];
}

static int has_any(const vec* row, int count) {
  for (int i = 0; i < count; i++)
    if (((const real*)row)[i] > 0) return 1;
  return 0;
}

// Returns the weights that play at a decision is in proportion to.
static Block play_at(const Visit* visit, const Node* node) {
  const Side* side = visit->round->sides + node->kind;
  real** spare = visit->workspace->unpacked;
  Place place = place_of(side, visit->board, node);
  Block weights = unpack(side->played + visit->board, place, spare[0]);
  return with_locks(side->locks + visit->board, place, weights, spare[3]);
}

static void push_reach_down(const Visit* visit) {
  const Pass* pass = visit->pass;
  const Frame* frame = visit->frame;
  for (int n = visit->first_node; n < visit->end_node; n++) {
    const Node* node = visit->round->nodes + n;
    if (node->kind >= SHOWDOWN) continue;
    const Side* side = visit->round->sides + node->kind;
    int is_own = node->kind == pass->player;
    int is_needed = is_own ? pass->step && node->leads_further : is_live(visit, node);
    Block children = children_of(visit, is_own ? frame->own_reach : frame->rows, node);
    if (is_needed)
      split_reach(place_of(side, visit->board, node), play_at(visit, node),
                  is_own ? own_reach_at(visit, node) : other_reach_at(visit, node), children);
    for (int a = 0; !is_own && a < node->num_children; a++)
      frame->is_live[node->first_child + a - visit->first_node] =
          is_needed && has_any(children.first + a * children.stride, side->counts[visit->board]);
  }
}

// Returns the player's tables for this group, and what the opponent plays in the next group.
static Upcoming upcoming_of(const Visit* visit) {
  const Table* tables[3] = {visit->own->regrets, visit->own->average, visit->other->played};
  int64_t first_rows[2] = {visit->own->num_rows, visit->other->num_rows}, num_rows[2] = {0};
  for (int n = visit->first_node; n < visit->end_node; n++) {
    const Node* node = visit->round->nodes + n;
    if (node->kind >= SHOWDOWN) continue;
    int is_other = node->kind != visit->pass->player;
    if (node->first_row < first_rows[is_other]) first_rows[is_other] = node->first_row;
    num_rows[is_other] += node->num_children;
  }
  Upcoming upcoming = {0};
  for (int i = visit->pass->step ? 0 : 2; i < 3; i++) {
    const Table* table = tables[i] + visit->board;
    int is_other = i == 2;
    int64_t row = first_rows[is_other] + is_other * num_rows[1];
    int64_t row_bytes = table->width * table->bytes_each;
    // These are numbers and not pointers, since the next group may lie past the end of the table.
    upcoming.next[i] = (uintptr_t)table->numbers + row * row_bytes;
    upcoming.end[i] = upcoming.next[i] + num_rows[is_other] * row_bytes;
  }
  return upcoming;
}

static void settle_by_matrix(const Visit* visit, int n) {
  const Node* node = visit->round->nodes + n;
  const Side *own = visit->own, *other = visit->other;
  const int num_vectors = vectors_for(own->counts[visit->board]);
  const real* reach = (real*)other_reach_at(visit, node);
  vec* restrict sums = (vec*)visit->workspace->unpacked[0];
  memset(sums, 0, num_vectors * sizeof(vec));
  for (int j = 0; j < other->counts[visit->board]; j++) {
    const vec* row = (const vec*)(own->matrices + (node->matrix * other->width + j) * own->width);
    for (int v = 0; v < num_vectors; v++) sums[v] += row[v] * reach[j];
  }
  vec* values = row_at(visit, visit->frame->rows, n);
  for (int v = 0; v < num_vectors; v++) values[v] = sums[v] * (real)node->stake;
}

// Writes the values of the live terminals.
static void settle_terminals(const Visit* visit) {
  const Side *own = visit->own, *other = visit->other;
  const Node* nodes = visit->round->nodes;
  const int board = visit->board;
  Matchup matchup = {own->hands + board * (own->width + 1),
                     other->hands + board * (other->width + 1),
                     other->sizes + board * other->width,
                     other->has_classes[board],
                     own->counts[board],
                     other->counts[board],
                     other->width};
  Batch batch = {.upcoming = upcoming_of(visit)};
  for (int kind = SHOWDOWN; kind <= FOLD; kind++)  // A batch of folds alone needs a shorter sweep.
    for (int n = visit->first_node; n < visit->end_node; n++) {
      if (nodes[n].kind != kind || !is_live(visit, nodes + n)) continue;
      batch.reach[batch.size] = other_reach_at(visit, nodes + n);
      batch.values[batch.size] = row_at(visit, visit->frame->rows, n);
      batch.stakes[batch.size] = nodes[n].stake;
      batch.payoffs[batch.size] = nodes[n].payoff[visit->pass->player];
      batch.has_showdown |= kind == SHOWDOWN;
      if (++batch.size == LANES) settle(&batch, &matchup, visit->workspace);
    }
  if (batch.size) settle(&batch, &matchup, visit->workspace);
  for (int n = visit->first_node; own->matrices && n < visit->end_node; n++)
    if (nodes[n].kind == MATRIX && is_live(visit, nodes + n)) settle_by_matrix(visit, n);
}

static void update_tables(const Visit* visit, const Node* node, vec* value) {
  const Pass* pass = visit->pass;
  const Side* own = visit->own;
  const Table *regrets = own->regrets + visit->board, *average = own->average + visit->board;
  const Table *predicted = own->predicted + visit->board, *locks = own->locks + visit->board;
  real** spare = visit->workspace->unpacked;
  Place place = place_of(own, visit->board, node);
  Update update = {
      .regrets = unpack(regrets, place, spare[0]),
      .average = unpack(average, place, spare[1]),
      .children = children_of(visit, visit->frame->rows, node),
      .own_reach = own_reach_at(visit, node),
      .regret_scale = (vec*)(visit->depth ? pass->ones : pass->regret_scales[pass->player]),
      .value = value,
      .num_hands = own->counts[visit->board]};
  if (predicted->numbers) update.predicted = unpack(predicted, place, spare[2]);
  if (locks->numbers)
    update.locked =
        with_locks(locks, place, predicted->numbers ? update.predicted : update.regrets, spare[3]);
  if (!is_live(visit, node)) update.children = (Block){(vec*)pass->zeros, 0};
  update_decision(place, update, pass->step);
  pack(regrets, place, update.regrets, pass->step->dither);
  pack(average, place, update.average, pass->step->dither);
  if (predicted->numbers) pack(predicted, place, update.predicted, pass->step->dither);
}

// Writes the value of one of the player's own decisions, in a pass for values.
static void value_decision(const Visit* visit, const Node* node, vec* value) {
  const Table* locks = visit->own->locks + visit->board;
  Place place = place_of(visit->own, visit->board, node);
  Block children = children_of(visit, visit->frame->rows, node);
  if (!visit->pass->follows) choose_best(place, children, value);
  if (visit->pass->follows || locks->numbers) {
    const vec* where_locked = visit->pass->follows ? NULL : unpack(locks, place, NULL).first;
    follow(place, play_at(visit, node), where_locked, children, value);
  }
}

// Writes the value of one of the opponent's decisions, which is the sum of its children's values.
static void add_children(const Visit* visit, const Node* node, vec* value) {
  const int num_vectors = vectors_for(visit->own->counts[visit->board]);
  const vec* so_far = NULL;
  for (int child = node->first_child; child < node->first_child + node->num_children; child++) {
    if (!is_live(visit, visit->round->nodes + child)) continue;
    const vec* below = row_at(visit, visit->frame->rows, child);
    for (int v = 0; so_far && v < num_vectors; v++) value[v] = so_far[v] + below[v];
    so_far = so_far ? value : below;
  }
  // No child is live if all their reach has underflowed.
  if (so_far != value)
    memcpy(value, so_far ? so_far : (const vec*)visit->pass->zeros, num_vectors * sizeof(vec));
}

static void back_values_up(const Visit* visit) {
  const Pass* pass = visit->pass;
  for (int n = visit->end_node - 1; n >= visit->first_node; n--) {
    const Node* node = visit->round->nodes + n;
    vec* value = row_at(visit, visit->frame->rows, n);
    if (node->kind == pass->player && pass->step)
      update_tables(visit, node, value);
    else if (node->kind == pass->player && is_live(visit, node))
      value_decision(visit, node, value);
    else if (node->kind == 1 - pass->player && is_live(visit, node))
      add_children(visit, node, value);
  }
}

static void keep_row(const Visit* visit, int node, int64_t sequence) {
  const Table* kept = visit->own->values + visit->board;
  if (is_live(visit, visit->round->nodes + node))
    memcpy((real*)kept->numbers + sequence * kept->width, row_at(visit, visit->frame->rows, node),
           visit->own->counts[visit->board] * sizeof(real));
}

// Copies out the values of the lines and of the player's actions.
static void keep_values(const Visit* visit) {
  const Round* round = visit->round;
  for (int line = visit->first_line; line < visit->end_line; line++)
    keep_row(visit, round->roots[line], line);
  for (int n = visit->first_node; n < visit->end_node; n++) {
    const Node* node = round->nodes + n;
    for (int a = 0; node->kind == visit->pass->player && a < node->num_children; a++)
      keep_row(visit, node->first_child + a, round->num_lines + node->first_row + a);
  }
}

// Copies a row from before the deal into the order of a board's hands, with zeros as padding.
static void gather(const Side* side, int board, const real* before, const real* weights,
                   real* restrict row) {
  const uint16_t* places = side->earlier + board * side->width;
  int count = side->counts[board];
  if (weights)
    for (int i = 0; i < count; i++) row[i] = before[places[i]] * weights[places[i]];
  else
    for (int i = 0; i < count; i++) row[i] = before[places[i]];
  for (int i = count; i % LANES; i++) row[i] = 0;
}

static void enter_lines(const Visit* visit, const Visit* earlier) {
  const Pass* pass = visit->pass;
  const Frame* frame = visit->frame;
  // In the first round the player's own reach leaves out the range.
  const real* range = earlier->depth == 0 ? pass->ranges[pass->player] : NULL;
  for (int line = visit->first_line; line < visit->end_line; line++) {
    const Node* deal = earlier->round->nodes + earlier->round->deals[line];
    int root = visit->round->roots[line], is_reached = is_live(earlier, deal);
    frame->is_live[root - visit->first_node] = is_reached;
    if (is_reached)
      gather(visit->other, visit->board, (real*)other_reach_at(earlier, deal), NULL,
             (real*)row_at(visit, frame->rows, root));
    if (pass->step && visit->round->nodes[root].kind != SHOWDOWN)
      gather(visit->own, visit->board, (real*)own_reach_at(earlier, deal), range,
             (real*)row_at(visit, frame->own_reach, root));
  }
}

// Adds the lines' values to `sums`, which has a row for each deal of the round before.
static void leave_lines(const Visit* visit, real* sums) {
  const Round* round = visit->round;
  const int count = visit->own->counts[visit->board];
  const uint16_t* places = visit->own->earlier + visit->board * visit->own->width;
  const float* copies = visit->own->copies + visit->board * visit->own->width;
  for (int line = visit->first_line; line < visit->end_line; line++) {
    if (!is_live(visit, round->nodes + round->roots[line])) continue;
    const real* values = (real*)row_at(visit, visit->frame->rows, round->roots[line]);
    real* restrict row = sums + line * round[-1].stride;
    for (int i = 0; i < count; i++) row[places[i]] += copies[i] * values[i];
  }
}

static void clear_deals(const Round* round, real* rows) {
  memset(rows, 0, round->num_deals * round->stride * sizeof(real));
}

// Settles the terminals and backs the values up, once `after_deal` is complete.
static void finish(const Visit* visit) {
  const Round* round = visit->round;
  settle_terminals(visit);
  for (int deal = 0; deal < round->num_deals; deal++)
    memcpy(row_at(visit, visit->frame->rows, round->deals[deal]),
           visit->frame->after_deal + deal * round->stride, visit->own->width * sizeof(real));
  back_values_up(visit);
  if (visit->own->values[visit->board].numbers) keep_values(visit);
}

// Works a board and all that follow it, and adds its lines' values to `sums`.
static void visit_board(const Visit* earlier, Workspace* workspace, int board, real* sums) {
  const Round* round = earlier->round + 1;
  for (int group = 0; group < round->num_groups; group++) {  // A round with deals is one group.
    Visit visit = visit_of(earlier->pass, workspace, earlier->depth + 1, board, group);
    enter_lines(&visit, earlier);
    push_reach_down(&visit);
    clear_deals(round, visit.frame->after_deal);
    for (int child = round->first_child[board]; child < round->first_child[board + 1]; child++)
      visit_board(&visit, workspace, child, visit.frame->after_deal);
    finish(&visit);
    leave_lines(&visit, sums);
  }
}

// A pass begins with `begin_pass`. For each batch of boards, `work_boards` then runs on any number
// of threads at once, and `add_boards` follows. `end_pass` is last.

void begin_pass(Pass* pass) {
  unsigned setting = flush_subnormals();
  Visit visit = visit_of(pass, pass->first, 0, 0, 0);
  memcpy(visit.frame->rows, pass->ranges[1 - pass->player], visit.other->width * sizeof(real));
  for (int i = 0; i < visit.own->width; i++) visit.frame->own_reach[i] = i < visit.own->counts[0];
  visit.frame->is_live[0] = 1;
  push_reach_down(&visit);
  clear_deals(visit.round, visit.frame->after_deal);
  restore_subnormals(setting);
}

// Takes boards of the batch until none is left.
void work_boards(Pass* pass, Workspace* workspace) {
  unsigned setting = flush_subnormals();
  Visit first = visit_of(pass, pass->first, 0, 0, 0);
  int64_t i;
  while ((i = __atomic_fetch_add(&pass->next_board, 1, __ATOMIC_RELAXED)) < pass->num_boards) {
    real* sums = pass->board_values + i * first.round->num_deals * first.round->stride;
    clear_deals(first.round, sums);
    visit_board(&first, workspace, pass->boards[i], sums);
  }
  restore_subnormals(setting);
}

// The boards are added in order, so the result does not depend on the number of threads.
void add_boards(Pass* pass) {
  unsigned setting = flush_subnormals();
  size_t size = pass->rounds->num_deals * pass->rounds->stride / LANES;
  vec* restrict sums = (vec*)pass->first->frames->after_deal;
  for (int i = 0; i < pass->num_boards; i++)
    for (size_t v = 0; v < size; v++) sums[v] += ((vec*)pass->board_values)[i * size + v];
  restore_subnormals(setting);
}

void end_pass(Pass* pass) {
  unsigned setting = flush_subnormals();
  Visit visit = visit_of(pass, pass->first, 0, 0, 0);
  finish(&visit);
  restore_subnormals(setting);
}

// Runs whole iterations on a tree of one round, with the players in turn.
void iterate(Pass* pass, const Step* steps, int64_t count) {
  for (pass->step = steps; pass->step < steps + count; pass->step++)
    for (pass->player = 0; pass->player < 2; pass->player++) {
      begin_pass(pass);
      end_pass(pass);
    }
}

// Returns the bytes in the widest vectors that this processor runs.
int widest_vectors(void) {
#ifdef __x86_64__
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
      __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
    return 64;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 32;
#endif
  return 16;
}
