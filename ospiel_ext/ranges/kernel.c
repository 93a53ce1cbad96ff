// CFR's update and the best response on a public tree, for CPUs. The tree is data, so a new tree
// needs no compiling. kernel.py drives this file, and the tests compare it with the JAX passes.
//
// A pass is for one player. On each board it pushes both players' reach down the betting, settles
// the terminals, visits the boards of the next round, and backs the player's values up. The lines
// of the last round are worked in groups that fit in a core's cache.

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
  return (vec*)(rows + (node - visit->first_node) * visit->pass->stride);
}

INLINE Block children_of(const Visit* visit, real* rows, const Node* node) {
  return (Block){row_at(visit, rows, node->first_child), visit->pass->stride / LANES};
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

static double dot(const vec* a, const vec* b, int count) {
  vec sums = {0};
  double total = 0;
  for (int v = 0; v < vectors_for(count); v++) sums += a[v] * b[v];
  for (int lane = 0; lane < LANES; lane++) total += sums[lane];
  return total;
}

// Returns the table that a side's play is in proportion to.
INLINE const Table* played_table(const Pass* pass, const Side* side) {
  return !pass->step ? &side->average : side->predicted.numbers ? &side->predicted : &side->regrets;
}

static void push_reach_down(const Visit* visit) {
  const Pass* pass = visit->pass;
  const Frame* frame = visit->frame;
  for (int n = visit->first_node; n < visit->end_node; n++) {
    const Node* node = visit->round->nodes + n;
    if (node->kind >= SHOWDOWN) continue;
    const Side* side = visit->round->sides + node->kind;
    Place place = place_of(side, visit->board, node);
    int is_own = node->kind == pass->player;
    int is_needed = !is_own      ? is_live(visit, node)
                    : pass->step ? node->leads_further
                                 : pass->sums_own_return && is_live(visit, node);
    Block children = children_of(visit, is_own ? frame->own_reach : frame->rows, node);
    if (is_needed) {
      Block weights = unpack(played_table(pass, side), place, visit->workspace->unpacked[0]);
      split_reach(place, weights, is_own ? own_reach_at(visit, node) : other_reach_at(visit, node),
                  children);
    }
    for (int a = 0; !is_own && a < node->num_children; a++)
      frame->is_live[node->first_child + a - visit->first_node] =
          is_needed && has_any(children.first + a * children.stride, side->counts[visit->board]);
  }
}

// Returns the player's tables for this group, and what the opponent plays in the next group.
static Upcoming upcoming_of(const Visit* visit) {
  const Side* sides[3] = {visit->own, visit->own, visit->other};
  const Table* tables[3] = {&visit->own->regrets, &visit->own->average,
                            played_table(visit->pass, visit->other)};
  int first_rows[2] = {0}, num_rows[2] = {0};
  for (int n = visit->end_node - 1; n >= visit->first_node; n--) {
    const Node* node = visit->round->nodes + n;
    if (node->kind >= SHOWDOWN) continue;
    int is_other = node->kind != visit->pass->player;
    first_rows[is_other] = node->first_row;
    num_rows[is_other] += node->num_children;
  }
  Upcoming upcoming = {0};
  for (int i = visit->pass->step ? 0 : 2; i < 3; i++) {
    int is_other = i == 2;
    int64_t row = visit->board * sides[i]->num_rows + first_rows[is_other] + is_other * num_rows[1];
    int64_t end = row + num_rows[is_other], row_bytes = sides[i]->width * tables[i]->bytes_each;
    if (end > visit->round->num_boards * sides[i]->num_rows) continue;
    upcoming.next[i] = (const char*)tables[i]->numbers + row * row_bytes;
    upcoming.end[i] = (const char*)tables[i]->numbers + end * row_bytes;
  }
  return upcoming;
}

// Writes the values of the live terminals. Returns what the player's own reach earns there, if the
// pass asks for that.
static double settle_terminals(const Visit* visit) {
  const Side *own = visit->own, *other = visit->other;
  const Node* nodes = visit->round->nodes;
  Matchup matchup = {own->hands + visit->board * (own->width + 1),
                     other->hands + visit->board * (other->width + 1), own->counts[visit->board],
                     other->counts[visit->board], other->width};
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

  double earned = 0;
  for (int n = visit->first_node; visit->pass->sums_own_return && n < visit->end_node; n++)
    if ((nodes[n].kind == SHOWDOWN || nodes[n].kind == FOLD) && is_live(visit, nodes + n))
      earned += dot(own_reach_at(visit, nodes + n), row_at(visit, visit->frame->rows, n),
                    matchup.num_own);
  return earned;
}

// Gives equivalent hands their mean value. Their sums round differently, and their strategies would
// drift apart. The merged boards of later rounds rely on those strategies being exactly equal.
static void make_alike(const Visit* visit, real* values) {
  const uint16_t* representatives = visit->own->representatives + visit->board * visit->own->width;
  const int count = visit->own->counts[visit->board];
  real *sums = visit->workspace->unpacked[0], *sizes = visit->workspace->unpacked[1];
  for (int i = 0; i < count; i++) sums[i] = sizes[i] = 0;
  for (int i = 0; i < count; i++) {
    sums[representatives[i]] += values[i];
    sizes[representatives[i]] += 1;
  }
  for (int i = 0; i < count; i++) values[i] = sums[representatives[i]] / sizes[representatives[i]];
}

static void update_tables(const Visit* visit, const Node* node, vec* value) {
  const Pass* pass = visit->pass;
  const Side* own = visit->own;
  real** spare = visit->workspace->unpacked;
  Place place = place_of(own, visit->board, node);
  Update update = {.regrets = unpack(&own->regrets, place, spare[0]),
                   .average = unpack(&own->average, place, spare[1]),
                   .children = children_of(visit, visit->frame->rows, node),
                   .own_reach = own_reach_at(visit, node),
                   .regret_scale = (vec*)(visit->depth ? pass->ones : pass->ranges[pass->player]),
                   .value = value,
                   .num_hands = own->counts[visit->board]};
  if (own->predicted.numbers) update.predicted = unpack(&own->predicted, place, spare[2]);
  if (!is_live(visit, node)) update.children = (Block){(vec*)pass->zeros, 0};
  update_decision(place, update, pass->step);
  pack(&own->regrets, place, update.regrets, pass->step->dither);
  pack(&own->average, place, update.average, pass->step->dither);
  if (own->predicted.numbers) pack(&own->predicted, place, update.predicted, pass->step->dither);
}

static void back_values_up(const Visit* visit) {
  const Pass* pass = visit->pass;
  const Node* nodes = visit->round->nodes;
  const int num_vectors = vectors_for(visit->own->counts[visit->board]);
  for (int n = visit->end_node - 1; n >= visit->first_node; n--) {
    const Node* node = nodes + n;
    vec* restrict value = row_at(visit, visit->frame->rows, n);
    if (node->kind >= SHOWDOWN) {
      if (pass->step && visit->own->representatives && is_live(visit, node))
        make_alike(visit, (real*)value);
    } else if (node->kind == pass->player && pass->step) {
      update_tables(visit, node, value);
    } else if (is_live(visit, node)) {
      const vec* so_far = NULL;
      for (int child = node->first_child; child < node->first_child + node->num_children; child++) {
        if (!is_live(visit, nodes + child)) continue;
        const vec* below = row_at(visit, visit->frame->rows, child);
        if (so_far && node->kind == pass->player)
          for (int v = 0; v < num_vectors; v++) value[v] = maximum(so_far[v], below[v]);
        else if (so_far)
          for (int v = 0; v < num_vectors; v++) value[v] = so_far[v] + below[v];
        so_far = so_far ? value : below;
      }
      // No child is live if all their reach has underflowed.
      if (so_far != value)
        memcpy(value, so_far ? so_far : (const vec*)pass->zeros, num_vectors * sizeof(vec));
    }
  }
}

// Copies a row from before the deal into the order of a board's hands, with zeros as padding.
static void gather(const Side* side, const Visit* visit, const real* before, const real* weights,
                   real* restrict row) {
  const uint16_t* places = side->earlier + visit->round->first_copy[visit->board] * side->width;
  int count = side->counts[visit->board];
  if (weights)
    for (int i = 0; i < count; i++) row[i] = before[places[i]] * weights[places[i]];
  else
    for (int i = 0; i < count; i++) row[i] = before[places[i]];
  for (int i = count; i % LANES; i++) row[i] = 0;
}

static void enter_lines(const Visit* visit, const Visit* earlier) {
  const Pass* pass = visit->pass;
  const Frame* frame = visit->frame;
  // In the first round an update's own reach leaves out the range, as the files' sums do.
  const real* range = pass->step && earlier->depth == 0 ? pass->ranges[pass->player] : NULL;
  for (int line = visit->first_line; line < visit->end_line; line++) {
    const Node* deal = earlier->round->nodes + earlier->round->deals[line];
    int root = visit->round->roots[line], is_reached = is_live(earlier, deal);
    frame->is_live[root - visit->first_node] = is_reached;
    if (is_reached)
      gather(visit->other, visit, (real*)other_reach_at(earlier, deal), NULL,
             (real*)row_at(visit, frame->rows, root));
    if (pass->step ? visit->round->nodes[root].kind != SHOWDOWN
                   : pass->sums_own_return && is_reached)
      gather(visit->own, visit, (real*)own_reach_at(earlier, deal), range,
             (real*)row_at(visit, frame->own_reach, root));
  }
}

// Adds the lines' values to `sums`, once for each deal that the board stands for.
static void leave_lines(const Visit* visit, real* sums) {
  const Round* round = visit->round;
  const int count = visit->own->counts[visit->board];
  for (int line = visit->first_line; line < visit->end_line; line++) {
    if (!is_live(visit, round->nodes + round->roots[line])) continue;
    const real* values = (real*)row_at(visit, visit->frame->rows, round->roots[line]);
    real* restrict row = sums + line * visit->pass->stride;
    for (int copy = round->first_copy[visit->board]; copy < round->first_copy[visit->board + 1];
         copy++) {
      const uint16_t* places = visit->own->earlier + copy * visit->own->width;
      for (int i = 0; i < count; i++) row[places[i]] += values[i];
    }
  }
}

static void clear_rows(const Pass* pass, real* rows, int64_t count) {
  memset(rows, 0, count * pass->stride * sizeof(real));
}

// Settles the terminals and backs the values up, once `after_deal` is complete.
static double finish(const Visit* visit) {
  const Round* round = visit->round;
  double earned = settle_terminals(visit);
  for (int deal = 0; deal < round->num_deals; deal++)
    memcpy(row_at(visit, visit->frame->rows, round->deals[deal]),
           visit->frame->after_deal + deal * visit->pass->stride, visit->own->width * sizeof(real));
  back_values_up(visit);
  return earned;
}

// Works a board and all that follow it, and adds its lines' values to `sums`.
static double visit_board(const Visit* earlier, Workspace* workspace, int board, real* sums) {
  const Round* round = earlier->round + 1;
  double earned = 0;
  for (int group = 0; group < round->num_groups; group++) {  // A round with deals is one group.
    Visit visit = visit_of(earlier->pass, workspace, earlier->depth + 1, board, group);
    enter_lines(&visit, earlier);
    push_reach_down(&visit);
    clear_rows(visit.pass, visit.frame->after_deal, round->num_deals);
    for (int child = round->first_child[board]; child < round->first_child[board + 1]; child++)
      earned += visit_board(&visit, workspace, child, visit.frame->after_deal);
    earned += finish(&visit);
    leave_lines(&visit, sums);
  }
  return earned * (round->first_copy[board + 1] - round->first_copy[board]);
}

// A pass is `begin_pass`, then `work_boards` on any number of threads at once, and then `end_pass`.

void begin_pass(Pass* pass) {
  unsigned setting = flush_subnormals();
  Visit visit = visit_of(pass, pass->first, 0, 0, 0);
  memcpy(visit.frame->rows, pass->ranges[1 - pass->player], visit.other->width * sizeof(real));
  for (int i = 0; i < visit.own->width; i++)
    visit.frame->own_reach[i] =
        pass->step ? i < visit.own->counts[0] : pass->ranges[pass->player][i];
  visit.frame->is_live[0] = 1;
  push_reach_down(&visit);
  pass->next_board = 0;
  restore_subnormals(setting);
}

// Takes boards of the second round until none is left.
void work_boards(Pass* pass, Workspace* workspace) {
  unsigned setting = flush_subnormals();
  Visit first = visit_of(pass, pass->first, 0, 0, 0);
  int64_t num_deals = first.round->num_deals, board;
  while ((board = __atomic_fetch_add(&pass->next_board, 1, __ATOMIC_RELAXED)) <
         first.round->first_child[1]) {
    real* sums = pass->board_values + board * num_deals * pass->stride;
    clear_rows(pass, sums, num_deals);
    pass->board_returns[board] = visit_board(&first, workspace, board, sums);
  }
  restore_subnormals(setting);
}

// The boards are added in order, so the result does not depend on the number of threads.
void end_pass(Pass* pass) {
  unsigned setting = flush_subnormals();
  Visit visit = visit_of(pass, pass->first, 0, 0, 0);
  size_t size = visit.round->num_deals * pass->stride / LANES;
  vec* restrict sums = (vec*)visit.frame->after_deal;
  clear_rows(pass, visit.frame->after_deal, visit.round->num_deals);
  pass->own_return = 0;
  for (int board = 0; board < visit.round->first_child[1]; board++) {
    for (size_t v = 0; v < size; v++) sums[v] += ((vec*)pass->board_values)[board * size + v];
    pass->own_return += pass->board_returns[board];
  }
  pass->own_return += finish(&visit);
  pass->best_value =
      dot((const vec*)pass->ranges[pass->player], (vec*)visit.frame->rows, visit.own->counts[0]);
  restore_subnormals(setting);
}

// Runs whole iterations on this thread alone, with the players in turn.
void iterate(Pass* pass, const Step* steps, int64_t count) {
  for (pass->step = steps; pass->step < steps + count; pass->step++)
    for (pass->player = 0; pass->player < 2; pass->player++) {
      begin_pass(pass);
      work_boards(pass, pass->first);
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
