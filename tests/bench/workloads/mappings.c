/* Workloads that need the kernel to have back what they have freed: pages, commit charge or
 * address space. They report a refusal as a result, since that is what they measure. */
#include "tests/bench/workloads/workload.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>
#include <sys/wait.h>
#include <unistd.h>

/* The next stage takes its memory from mmap, as a runtime with a heap of its own does. */
void workload_then_map(void)
{
    block_free(block_new(parameter("size")));
    table_new(1, parameter("size"));
    idle();
}

/* Uses buffers one page deep, and frees them. False if one of them was refused. */
static bool use_buffers(size_t count, size_t size)
{
    void **slots = table_new(count, sizeof *slots);
    size_t made_count = 0;
    for (; made_count < count && (slots[made_count] = malloc(size)); made_count++)
        block_touch(slots[made_count], sizeof(uintptr_t));
    slots_free(slots, made_count);
    return made_count == count;
}

/* The buffers add up to more than the machine has, which the kernel allows until a fork. */
void workload_then_fork(void)
{
    struct sysinfo machine;
    sysinfo(&machine);
    size_t machine_bytes = (machine.totalram + machine.totalswap) * machine.mem_unit;
    bool allocated = use_buffers(machine_bytes / 5 * 6 / parameter("size"), parameter("size"));
    idle();

    pid_t child = fork();
    if (child == 0)
        _exit(0);
    report("refused", !allocated || child < 0 || waitpid(child, NULL, 0) != child);
}

static int open_proc(const char *path)
{
    int fd = open(path, O_RDONLY);
    if (fd < 0)
        err(1, "%s", path);
    return fd;
}

static size_t address_space_bytes(void)
{
    char text[128] = "";
    int fd = open_proc("/proc/self/statm");
    if (read(fd, text, sizeof text - 1) <= 0)
        err(1, "/proc/self/statm");
    close(fd);
    return strtoul(text, NULL, 10) * (size_t)getpagesize();
}

/* RLIMIT_AS has room for the buffers or for a mapping as large, but not for both. */
void workload_then_limit(void)
{
    size_t bytes = parameter("slots") * parameter("size");
    block_free(block_new(CACHE_LINE_BYTES));
    size_t limit_bytes = address_space_bytes() + bytes / 2 * 3;
    if (setrlimit(RLIMIT_AS, &(struct rlimit){limit_bytes, limit_bytes}) != 0)
        err(1, "setrlimit");
    bool allocated = use_buffers(parameter("slots"), parameter("size"));
    idle();

    void *mapping = mmap(NULL, bytes, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    report("refused", !allocated || mapping == MAP_FAILED);
}

/* Counts the process's mappings while it holds untouched blocks. */
void workload_giants(void)
{
    size_t slot_count = parameter("slots"), mapping_count = 0;
    void **slots = table_new(slot_count, sizeof *slots);
    for (size_t i = 0; i < slot_count; i++)
        slots[i] = must(malloc(parameter("size")));

    char text[PAGE_BYTES];
    int fd = open_proc("/proc/self/maps");
    for (ssize_t length; (length = read(fd, text, sizeof text)) > 0;)
        for (ssize_t i = 0; i < length; i++)
            mapping_count += text[i] == '\n';
    close(fd);
    report("mappings", (double)mapping_count);
}
