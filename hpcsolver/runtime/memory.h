/* Stands in front of every source. A function that allocates returns NO_MEMORY, or a null pointer,
   if that fails, and library.py then raises MemoryError. */
#include <stdlib.h>

#define NO_MEMORY (-1)

static inline void release(void *variable) { free(*(void **)variable); }

/* Declares an array of zeros that lasts until the function returns. */
#define TEMPORARY(type, name, count) \
    __attribute__((cleanup(release))) __typeof__(type) *name = calloc((size_t)(count) + 1, sizeof *name); \
    if (!name) return NO_MEMORY
