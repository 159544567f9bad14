/* workload NAME PARAMETER=VALUE...: runs one synthetic workload, and prints its results as lines of
 * JSON. Values are whole numbers, and take the binary suffixes K, M and G. */
#include "proto/stats.h"
#include "tests/bench/workloads/workload.h"

#include <dlfcn.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

static const struct workload {
    const char *name;
    const char *parameters;
    void (*run)(void);
} workloads[] = {
#define X(name, parameters) {#name, parameters, workload_##name},
    WORKLOAD_TABLE(X)
#undef X
        {0},
};

static char **arguments;
uint32_t size_quantiles[SIZE_QUANTILE_COUNT];

static const char *find_argument(const char *name)
{
    size_t length = strlen(name);
    for (char **argument = arguments; *argument; argument++)
        if (strncmp(*argument, name, length) == 0 && (*argument)[length] == '=')
            return *argument + length + 1;
    return NULL;
}

size_t parameter(const char *name)
{
    static const char suffixes[] = "KMG";
    const char *text = find_argument(name);
    if (!text)
        errx(2, "give %s=VALUE", name);

    char *end;
    size_t value = strtoul(text, &end, 10);
    const char *suffix = *end ? strchr(suffixes, *end) : NULL;
    if (*text < '0' || *text > '9' || end[suffix ? 1 : 0] != '\0')
        errx(2, "%s=%s is not a number such as 100 or 64K", name, text);
    return suffix ? value << (10 * (suffix - suffixes + 1)) : value;
}

static void fill_size_quantiles(void)
{
    double min = (double)parameter("min"), max = (double)parameter("max");
    if (min < sizeof(uintptr_t) || max < min || max > UINT32_MAX)
        errx(2, "sizes need 8 <= min <= max < 4G");
    for (int i = 0; i < SIZE_QUANTILE_COUNT; i++)
        size_quantiles[i] = (uint32_t)lround(min * pow(max / min, i / (SIZE_QUANTILE_COUNT - 1.0)));
}

static double cpu_seconds(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / NS_PER_S;
}

static void report_libtcm_counters(void)
{
    static const struct stat_spec stats[] = {
#define X(id, name, kind, meaning) {name, kind, meaning},
        STAT_TABLE(X)
#undef X
    };
    int (*read_stat)(const char *, uint64_t *) = dlsym(RTLD_DEFAULT, "tcm_stat");
    uint64_t value;

    for (int id = 0; read_stat && id < STAT_COUNT; id++)
        if (stats[id].kind == STAT_KIND_COUNTER && read_stat(stats[id].name, &value) == 0)
            report(stats[id].name, (double)value);
}

int main(int argc, char *argv[])
{
    const struct workload *workload = workloads;
    while (workload->name && (argc < 2 || strcmp(workload->name, argv[1]) != 0))
        workload++;
    if (!workload->name) {
        fputs("usage: workload NAME PARAMETER=VALUE...\n", stderr);
        for (workload = workloads; workload->name; workload++)
            fprintf(stderr, "  %-14s %s\n", workload->name, workload->parameters);
        return 2;
    }

    arguments = &argv[2];
    if (strstr(workload->parameters, "min max"))
        fill_size_quantiles();
    workload->run();

    report("main_thread_cpu_seconds", cpu_seconds(CLOCK_THREAD_CPUTIME_ID));
    report("process_cpu_seconds", cpu_seconds(CLOCK_PROCESS_CPUTIME_ID));
    report_libtcm_counters();
    return 0;
}
