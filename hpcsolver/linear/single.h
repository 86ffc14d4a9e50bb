/* Shared by the factorisations in single precision. */
#pragma GCC optimize("O3")
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define FOR(i, n) for (int i = 0; i < (n); i++)

#if defined(__x86_64__) /* far entries decay to denormal numbers, on which x86 is very slow */
static inline void restore_flags(const unsigned *flags) { __builtin_ia32_ldmxcsr(*flags); }
#define FLUSH_DENORMALS /* until the function returns */ \
    __attribute__((cleanup(restore_flags))) unsigned flags = __builtin_ia32_stmxcsr(); \
    __builtin_ia32_ldmxcsr(flags | 0x8040)
#else
#define FLUSH_DENORMALS
#endif
