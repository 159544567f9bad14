/* Usage: client IDLE_MIB [busy]
 * A program on libtcm that has freed that much memory. If busy, it goes on taking slow paths. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void churn(size_t count, size_t size)
{
    void **blocks = malloc((count + 1) * sizeof *blocks);
    for (size_t i = 0; i < count; i++)
        blocks[i] = malloc(size);
    for (size_t i = 0; i < count; i++)
        free(blocks[i]);
    free(blocks);
}

int main(int argc, char *argv[])
{
    churn(strtoul(argv[1], NULL, 10) * 16, 64 << 10);
    if (argc == 2)
        return getchar() == EOF;
    for (;;) {
        churn(1000, 64);
        usleep(20000);
    }
}
