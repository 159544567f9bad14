/* Structures with arrays of pointers inside them, of fixed and of open length. */
#include <stdio.h>
#include <stdlib.h>

enum {
    COUNT = 400
};

struct item {
    long fields[5];
};

struct flexible {
    size_t count;
    struct item *items[];
};

/* As code from before C99 has it. */
struct stretched {
    size_t count;
    void *blobs[1];
};

struct fixed {
    long id;
    struct {
        char *key;
        void *values[2];
    } pairs[COUNT];
};

struct flexible *flexible;
struct stretched *stretched;
struct fixed *fixed;

int main(void)
{
    flexible = calloc(1, sizeof *flexible + COUNT * sizeof(void *));
    stretched = calloc(1, sizeof *stretched + COUNT * sizeof(void *));
    fixed = calloc(1, sizeof *fixed);
    void **volatile blobs = stretched->blobs;
    for (size_t i = 0; i < COUNT; i++) {
        flexible->items[i] = calloc(1, sizeof(struct item));
        blobs[i] = calloc(1, 100);
        fixed->pairs[i].key = calloc(1, 20);
        fixed->pairs[i].values[0] = calloc(1, 200);
        fixed->pairs[i].values[1] = calloc(1, 200);
    }
    puts("{}");
    fflush(stdout);
    getchar();
}
