// Builds a heap whose every count and size is known, prints those as one line of JSON, and waits.
#include <malloc.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <vector>

#define NOINLINE __attribute__((noinline))

// A heap is known only if no stale word lies in the slack of an object.
static void *allocate_clean(size_t bytes)
{
    void *object = malloc(bytes);
    return memset(object, 0, malloc_usable_size(object));
}

NOINLINE void *operator new(size_t bytes)
{
    return allocate_clean(bytes);
}

NOINLINE void operator delete(void *object) noexcept
{
    free(object);
}

NOINLINE void operator delete(void *object, size_t) noexcept
{
    free(object);
}

struct Base {
    virtual ~Base() = default;
};

namespace shop
{
template <typename T, int N> struct Box : Base {
    T items[N] = {};
};
struct Named {
    virtual ~Named() = default;
    const char *name = "";
};
struct Priced {
    virtual ~Priced() = default;
    long cents = 0;
};
struct Article : Named, Priced {
};
struct Left : virtual Base {
    long left = 0;
};
struct Right : virtual Base {
    long right = 0;
};
struct Diamond : Left, Right {
};
} // namespace shop

namespace
{
struct Link : Base {
    Link *next = nullptr;
    Link *previous = nullptr;
    void *load = nullptr;
};
} // namespace

struct Tree : Base {
    Tree *left = nullptr;
    Tree *right = nullptr;
    void *shared = nullptr;
};
struct Owner : Base {
    void *held = nullptr;
};
struct Buffer : Base {
    std::vector<long> words = std::vector<long>(26);
};
struct Neighbour : Base {
    long words[25] = {};
};
struct Lost : Base {
    void *next = nullptr;
};
struct LostChild : Base {
    long pad = 0;
};
struct LostInCycle : Lost {
};
struct LostByThread : Lost {
};
struct OnStack : Base {
};
struct InTls : Base {
};
struct InMapping : Base {
};
struct Result : Base {
};
struct Element : Base {
    long pad = 0;
};
struct Shared : Base {
};

// Not static, so that the compiler keeps the stores.
shop::Box<int, 3> *small_boxes[1000];
shop::Box<double, 100> *large_boxes[70];
shop::Priced *articles[300]; // these point into the middle of their objects
Base *diamonds[40];
Buffer *buffers[50];
Neighbour *neighbours[50];
Owner *tree_owner, *ring_owner, *sharers[2];
Element *elements;
std::shared_ptr<Shared> shared;
void *block;
thread_local InTls *in_tls;
sem_t is_ready;

static void print_address(const char *key, const void *pointer)
{
    printf("\"%s\": \"%p\", ", key, pointer);
}

// Keeps the compiler from seeing that nobody reads an object.
template <typename T> static T *escape(T *object)
{
    asm volatile("" : : "r"(object) : "memory");
    return object;
}

static void print_size(const char *key, size_t bytes)
{
    printf("\"%s\": %zu, ", key, bytes);
}

static Tree *grow(int depth, void *common)
{
    Tree *tree = new Tree;
    tree->shared = common;
    if (depth > 1) {
        tree->left = grow(depth - 1, common);
        tree->right = grow(depth - 1, common);
    }
    return tree;
}

static NOINLINE void make_types()
{
    for (auto &box : small_boxes)
        box = new shop::Box<int, 3>;
    for (auto &box : large_boxes)
        box = new shop::Box<double, 100>;
    for (auto &article : articles)
        article = new shop::Article;
    for (auto &diamond : diamonds)
        diamond = new shop::Diamond;
    elements = new Element[9];
    shared = std::make_shared<Shared>();
    block = allocate_clean(3 << 20);
    print_address("article", static_cast<shop::Article *>(articles[7]));
    print_address("article_slot", &articles[7]);
    print_address("block", block);

    // A full vector ends where the next object of its size begins, which is not its own.
    for (size_t i = 0; i < 50; i++) {
        buffers[i] = new Buffer;
        neighbours[i] = new Neighbour;
    }
}

static NOINLINE void make_owners()
{
    void *common = allocate_clean(5000);
    tree_owner = new Owner;
    Tree *tree = grow(10, common);
    tree_owner->held = tree;
    print_address("tree_owner", tree_owner);
    print_address("tree_owner_slot", &tree_owner);
    print_size("tree_bytes", 1023 * malloc_usable_size(tree) + malloc_usable_size(common));
    while (tree->left)
        tree = tree->left;
    print_address("leaf", tree);
    print_address("common", common);

    Link *first = new Link, *last = first;
    for (int i = 1; i <= 5000; i++) {
        last->load = allocate_clean(100);
        last->next = i < 5000 ? new Link : first;
        last->next->previous = last;
        last = last->next;
    }
    ring_owner = new Owner;
    ring_owner->held = first;
    print_address("ring_owner", ring_owner);
    print_size("ring_bytes", 5000 * (malloc_usable_size(first) + malloc_usable_size(first->load)));

    void *contested = allocate_clean(100000);
    for (auto &sharer : sharers)
        (sharer = new Owner)->held = contested;
    print_address("sharer", sharers[0]);
    print_address("contested", contested);
    print_size("owner_bytes", malloc_usable_size(sharers[0]));
}

static NOINLINE void make_leaks()
{
    for (int i = 0; i < 400; i++) {
        Lost *lost = escape(new Lost);
        lost->next = escape(new LostChild);
        if (i == 200)
            print_address("lost", lost);
    }
    for (int i = 0; i < 50; i++) {
        Lost *one = new LostInCycle, *other = new LostInCycle;
        one->next = other;
        other->next = one;
        escape(one);
    }
}

// Freed objects keep their vtable pointers. The first shares a span with live ones, so it stays.
static NOINLINE void make_garbage()
{
    void *garbage[100];
    for (auto &box : garbage)
        box = escape(new shop::Box<double, 100>);
    print_address("freed", garbage[0]);
    for (void *box : garbage)
        operator delete(box);
}

static NOINLINE void wipe_stack()
{
    char area[32768];
    explicit_bzero(area, sizeof area);
}

static void *hold(void *)
{
    OnStack *volatile on_stack = escape(new OnStack);
    in_tls = new InTls;
    print_address("on_stack", on_stack);
    print_address("in_tls", in_tls);
    print_address("stack_slot", (void *)&on_stack);
    print_size("holder", gettid());
    sem_post(&is_ready);
    for (;;)
        pause();
}

// The padding keeps the thread's exit from overwriting the pointers.
static void *lose(void *)
{
    void *volatile lost[2048] = {};
    for (int i = 0; i < 20; i++)
        lost[i] = escape(new LostByThread);
    (void)lost;
    return nullptr;
}

static void *return_result(void *thread_id)
{
    *static_cast<pid_t *>(thread_id) = gettid();
    Result *result = new Result;
    sem_post(&is_ready);
    return result;
}

static NOINLINE void run_threads()
{
    pthread_t thread;
    pid_t unjoined;
    sem_init(&is_ready, 0, 0);
    pthread_create(&thread, nullptr, hold, nullptr);
    sem_wait(&is_ready);
    pthread_create(&thread, nullptr, return_result, &unjoined);
    sem_wait(&is_ready);
    while (tgkill(getpid(), unjoined, 0) == 0)
        usleep(1000);
    pthread_create(&thread, nullptr, lose, nullptr);
    pthread_join(thread, nullptr);
}

static NOINLINE void hide_in_mapping()
{
    auto **page = static_cast<InMapping **>(
        mmap(nullptr, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    page[3] = new InMapping;
    print_address("in_mapping", page[3]);
    mprotect(page, 4096, PROT_READ);
}

int main()
{
    printf("{");
    make_types();
    make_owners();
    make_leaks();
    hide_in_mapping();
    run_threads();
    make_garbage();
    print_address("code", (void *)make_types);
    wipe_stack();
    printf("\"pid\": %d}\n", getpid());
    fflush(stdout);
    for (char byte; read(STDIN_FILENO, &byte, 1) == 1;)
        if (write(STDOUT_FILENO, &byte, 1) != 1)
            return 1;
}
