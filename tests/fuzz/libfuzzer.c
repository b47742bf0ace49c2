/* What libFuzzer calls. */
#include "fuzz.h"

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

static void stop(void)
{
    if (TARGET.stop != NULL)
        TARGET.stop();
    scratch_release(NULL);
}

int LLVMFuzzerInitialize(int *argc UNUSED, char ***argv UNUSED)
{
    /* Outside a test, cmocka would exit without a word. */
    setenv("CMOCKA_TEST_ABORT", "1", 1);
    if (TARGET.start != NULL)
        TARGET.start();
    return atexit(stop);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    fuzz_check((slice){(const char *)bytes, size});
    return 0;
}
