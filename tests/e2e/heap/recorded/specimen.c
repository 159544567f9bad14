/* The program behind the recorded core dumps (record.py). It has a little of everything that the
 * layout descriptor describes, and then stops and aborts. test_heap_recorded.py knows these
 * numbers. */
#include <malloc.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct node {
    struct node *next;
    char pad[72];
};

struct node *list;
void *block;
void *volatile sink;
static sem_t is_ready;

__attribute__((noinline)) static struct node *make_list(int length)
{
    struct node *first = NULL;
    while (length-- > 0) {
        struct node *node = calloc(1, sizeof *node);
        node->next = first;
        first = node;
    }
    return first;
}

/* Waves that overflow the thread's cache, and so fill a transfer cache. */
static void *churn_and_wait(void *unused)
{
    static void *objects[300];
    for (int wave = 0; wave < 8; wave++) {
        for (int i = 0; i < 300; i++)
            objects[i] = malloc(32);
        for (int i = 0; i < 300; i++)
            free(objects[i]);
    }
    memset(objects, 0, sizeof objects);
    sem_post(&is_ready);
    pause();
    return unused;
}

static void *leak(void *unused)
{
    for (int i = 0; i < 5; i++)
        sink = make_list(4);
    sink = calloc(1, 1 << 20); /* large enough to be sampled */
    sink = NULL;
    return unused;
}

int main(void)
{
    list = make_list(100);
    block = memalign(4 << 20, 300 << 10); /* so that it has a mapping of its own */
    malloc_trim(0);                       /* hollows the unused end of the list's span */
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 64 << 10);
    pthread_t thread;
    sem_init(&is_ready, 0, 0);
    pthread_create(&thread, &small, churn_and_wait, NULL);
    sem_wait(&is_ready);
    pthread_create(&thread, &small, leak, NULL);
    pthread_join(thread, NULL);
    raise(SIGSTOP);
    abort();
}
