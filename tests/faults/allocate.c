/* Prints 1 or 0 for whether each of the functions in failing_malloc.c gave memory. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Not through stdio, which would allocate. */
static void report(void *memory)
{
    if (write(STDOUT_FILENO, memory != NULL ? "1" : "0", 1) != 1)
        abort();
    free(memory);
}

int main(void)
{
    report(malloc(1));
    report(calloc(1, 1));
    report(realloc(NULL, 1));
    report(reallocarray(NULL, 1, 1));
    report(strdup("a"));
    report(strndup("a", 1));
    return 0;
}
