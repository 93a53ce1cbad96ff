// DCFR on a turn or river subgame, as ranges.c does it on a flop: vectors over hands, and linear
// sweeps at the terminals. Board 0 is the given one, and the others are its rivers.
#include <string.h>
enum { FOLD = -1, SHOW = -2, DEAL = -3 };
typedef struct { int player, count, first, row; float stake; } Node;
// A board's hands are sorted by strength; `parent` is their place on board 0.
typedef struct { long hands; const int *c1, *c2, *strength, *parent; float *regrets, *average; } Board;
typedef struct { const Node *nodes; const Board *boards; int rivers, me, respond; float up, weight; } Job;

static void match(const float *restrict r, int n, int H, float *restrict s) {
  float z[H]; memset(z, 0, sizeof z);
  for (int a = 0; a < n; a++) for (int h = 0; h < H; h++) z[h] += s[a*H+h] = r[a*H+h] > 1e-20f ? r[a*H+h] : 1e-20f;
  for (int h = 0; h < H; h++) z[h] = 1 / z[h];
  for (int a = 0; a < n; a++) for (int h = 0; h < H; h++) s[a*H+h] *= z[h];
}

static void terminal(const Job *j, const Board *b, const Node *n, const float *restrict x, float *restrict v) {
  const int H = b->hands, *c1 = b->c1, *c2 = b->c2;
  float card[52] = {0}, all = 0;
  if (n->player == FOLD) {
    for (int h = 0; h < H; h++) all += x[h], card[c1[h]] += x[h], card[c2[h]] += x[h];
    float k = n->stake * (1 - 2 * j->me);
    for (int h = 0; h < H; h++) v[h] = k * (all - card[c1[h]] - card[c2[h]] + x[h]);
    return;
  }
  for (int a = 0, e; a < H; a = e) {
    for (e = a; e < H && b->strength[e] == b->strength[a]; e++) v[e] = all - card[c1[e]] - card[c2[e]];
    for (int h = a; h < e; h++) all += x[h], card[c1[h]] += x[h], card[c2[h]] += x[h];
    for (int h = a; h < e; h++) v[h] += all - card[c1[h]] - card[c2[h]];
  }
  for (int h = 0; h < H; h++) v[h] = n->stake * (v[h] - all + card[c1[h]] + card[c2[h]]);
}

static void visit(const Job *j, const Board *b, const Node *n, const float *restrict x, float *restrict v) {
  const int H = b->hands, m = n->count;
  if (n->player == FOLD || n->player == SHOW) return terminal(j, b, n, x, v);
  float s[m*H], u[m*H];
  if (n->player == DEAL) {
    memset(v, 0, sizeof(float) * H);
    for (const Board *c = j->boards + 1; c <= j->boards + j->rivers; c++) {
      for (int h = 0; h < c->hands; h++) s[h] = x[c->parent[h]];
      visit(j, c, j->nodes + n->first, s, u);
      for (int h = 0; h < c->hands; h++) v[c->parent[h]] += u[h] / 44;
    }
    return;
  }
  float *restrict r = b->regrets + (long)n->row * H, *restrict sums = b->average + (long)n->row * H;
  if (n->player != j->me) {
    match(j->respond ? sums : r, m, H, s); memset(v, 0, sizeof(float) * H);
    for (int a = 0; a < m; a++) {
      for (int h = 0; h < H; h++) s[a*H+h] *= x[h];
      if (!j->respond) for (int h = 0; h < H; h++) sums[a*H+h] += j->weight * s[a*H+h];
      visit(j, b, j->nodes + n->first + a, s + a*H, u);
      for (int h = 0; h < H; h++) v[h] += u[h];
    }
    return;
  }
  for (int a = 0; a < m; a++) visit(j, b, j->nodes + n->first + a, x, u + a*H);
  if (j->respond) { for (int a = 0; a < m; a++) for (int h = 0; h < H; h++) v[h] = !a || u[a*H+h] > v[h] ? u[a*H+h] : v[h]; return; }
  match(r, m, H, s); memset(v, 0, sizeof(float) * H);
  for (int a = 0; a < m; a++) for (int h = 0; h < H; h++) v[h] += s[a*H+h] * u[a*H+h];
  for (int a = 0; a < m; a++) for (int h = 0; h < H; h++) r[a*H+h] = r[a*H+h] * (r[a*H+h] > 0 ? j->up : 0.5f) + u[a*H+h] - v[h];
}

// Updates a player against the opponent's range, or gives the values of their best response.
void sweep(const Node *nodes, const Board *boards, int rivers, const float *range, float *values,
           int me, int respond, float up, float weight) {
  Job j = {nodes, boards, rivers, me, respond, up, weight};
  visit(&j, boards, nodes, range, values);
}
