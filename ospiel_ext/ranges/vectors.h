// Vector arithmetic for kernel.c, in the vector extension of GCC and Clang.
//
// The build defines REAL_BYTES, which is 4 or 8, and VECTOR_BYTES, which is 16, 32 or 64.

#include <float.h>
#include <stdint.h>

#if REAL_BYTES == 4
typedef float real;
typedef int32_t real_bits;
#define SMALLEST_NORMAL FLT_MIN
#else
typedef double real;
typedef int64_t real_bits;
#define SMALLEST_NORMAL DBL_MIN
#endif

#define LANES (VECTOR_BYTES / REAL_BYTES)
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

typedef real vec __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef real_bits mask __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef float float_vec __attribute__((vector_size(4 * LANES), may_alias));
typedef int32_t int_vec __attribute__((vector_size(4 * LANES), may_alias));
typedef int16_t short_vec __attribute__((vector_size(2 * LANES), may_alias));

INLINE vec splat(real x) { return (vec){0} + x; }

INLINE vec where(mask condition, vec yes, vec no) {
  return (vec)((condition & (mask)yes) | (~condition & (mask)no));
}

INLINE vec positive_part(vec x) { return (vec)((mask)x & (mask)(x > 0)); }
INLINE vec maximum(vec x, vec y) { return where((mask)(x > y), x, y); }
INLINE mask sign_bits(vec x) { return (mask)x & (mask)(-splat(0)); }
INLINE vec absolute(vec x) { return (vec)((mask)x ^ sign_bits(x)); }

// EACH_LANE(f, x) lists f(0, x), f(1, x) and so on, as the indices of a shuffle.
#define TWO_FROM(i, f, x) f((i), x), f((i + 1), x)
#define FOUR_FROM(i, f, x) TWO_FROM(i, f, x), TWO_FROM(i + 2, f, x)
#define EIGHT_FROM(i, f, x) FOUR_FROM(i, f, x), FOUR_FROM(i + 4, f, x)
#if LANES == 2
#define EACH_LANE(f, x) TWO_FROM(0, f, x)
#elif LANES == 4
#define EACH_LANE(f, x) FOUR_FROM(0, f, x)
#elif LANES == 8
#define EACH_LANE(f, x) EIGHT_FROM(0, f, x)
#else
#define EACH_LANE(f, x) EIGHT_FROM(0, f, x), EIGHT_FROM(8, f, x)
#endif

#ifdef __clang__
#define SHUFFLE(a, b, f, x) __builtin_shufflevector(a, b, EACH_LANE(f, x))
#else
#define SHUFFLE(a, b, f, x) __builtin_shuffle(a, b, (mask){EACH_LANE(f, x)})
#endif

// A processor shuffles most cheaply within blocks of 16 bytes, or by moving whole blocks.
#define BLOCK (16 / REAL_BYTES)
#define INTERLEAVED(i, half) (i / BLOCK * BLOCK + i % BLOCK / 2 + half * BLOCK / 2 + i % 2 * LANES)
#define FIRST_PARTS(i, size) (i & size ? LANES + i - size : i)
#define SECOND_PARTS(i, size) (i & size ? LANES + i : i + size)
#define EXCHANGE_PARTS(rows, size)                                         \
  UNROLLED for (int i = 0; i < LANES; i++) if (!(i & size)) {              \
    vec first = SHUFFLE(rows[i], rows[i + size], FIRST_PARTS, size);       \
    rows[i + size] = SHUFFLE(rows[i], rows[i + size], SECOND_PARTS, size); \
    rows[i] = first;                                                       \
  }

// Transposes a square of LANES rows: first within each block, and then among the blocks.
INLINE void transpose(vec* rows) {
  UNROLLED for (int step = 1; step < BLOCK; step *= 2) {
    vec mixed[LANES];
    UNROLLED for (int i = 0; i < LANES; i += 2) {
      int upper = i / BLOCK * BLOCK + i % BLOCK / 2;
      mixed[i] = SHUFFLE(rows[upper], rows[upper + BLOCK / 2], INTERLEAVED, 0);
      mixed[i + 1] = SHUFFLE(rows[upper], rows[upper + BLOCK / 2], INTERLEAVED, 1);
    }
    UNROLLED for (int i = 0; i < LANES; i++) rows[i] = mixed[i];
  }
#if VECTOR_BYTES >= 32
  EXCHANGE_PARTS(rows, BLOCK)
#endif
#if VECTOR_BYTES >= 64
  EXCHANGE_PARTS(rows, (2 * BLOCK))
#endif
}

// Arithmetic on subnormal numbers is very slow on x86, and discounted regrets decay into them. Each
// entry point flushes them to zero, and restores the caller's setting before it returns.
#ifdef __SSE2__
#include <xmmintrin.h>
INLINE unsigned flush_subnormals(void) {
  unsigned before = _mm_getcsr();
  _mm_setcsr(before | 0x8040);
  return before;
}
INLINE void restore_subnormals(unsigned before) { _mm_setcsr(before); }
#else
INLINE unsigned flush_subnormals(void) { return 0; }
INLINE void restore_subnormals(unsigned before) { (void)before; }
#endif
