/* From a member that lives inside its owner, such as a timer or a link, back to that owner. */
#ifndef BASE_CONTAINER_H
#define BASE_CONTAINER_H

#include <stddef.h>

/* The struct that holds `pointer` as its `member`. */
/* clang-format off */
#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer) - offsetof(type, member)))
/* clang-format on */

#endif
