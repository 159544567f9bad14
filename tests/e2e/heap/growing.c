/* Each line of input serves more requests. That churns a large cache, and plants one leak: a list
 * that keeps every visit, or, with an argument, buffers that are lost. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    PAGE_COUNT = 20000
};

struct page {
    size_t bytes;
    char *body;
};

struct visit {
    struct visit *older;
    char agent[200];
};

struct page *cache[PAGE_COUNT];
struct visit *visits;
void *volatile sink;

__attribute__((noinline)) void replace_page(size_t index)
{
    if (cache[index])
        free(cache[index]->body);
    free(cache[index]);
    struct page *page = cache[index] = malloc(sizeof *page);
    page->bytes = 500 + (size_t)random() % 1500;
    page->body = strcpy(calloc(1, page->bytes), "password=hunter2 \033[2J"); // NOLINT
}

__attribute__((noinline)) void remember_visit(void)
{
    struct visit *visit = calloc(1, sizeof *visit);
    visit->older = visits;
    visits = visit;
}

__attribute__((noinline)) void lose_reply(void)
{
    size_t bytes = 2100 + (size_t)random() % 900;
    sink = memset(malloc(bytes), 1, bytes);
}

int main(int argc, char **argv)
{
    (void)argv;
    for (size_t i = 0; i < PAGE_COUNT; i++)
        replace_page(i);
    do {
        for (int i = 0; i < 10000; i++) {
            replace_page((size_t)random() % PAGE_COUNT);
            (argc > 1 ? lose_reply : remember_visit)();
        }
        printf("{\"page\": \"%p\", \"body\": \"%p\"}\n", (void *)cache[0], (void *)cache[0]->body);
        fflush(stdout);
    } while (getchar() != EOF);
}
