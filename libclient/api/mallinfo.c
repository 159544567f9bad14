/* glibc's calls that inspect and adjust its malloc. The heap appears as one arena, and no block
 * counts as mapped on its own. */
#include "libclient/api/mallinfo.h"

#include "libclient/api/entry.h"
#include "libclient/api/usage.h"
#include "libclient/heap/census.h"

#include <errno.h>
#include <stdio.h>

#define MAX_MXFAST_BYTES 160

/* Objects in caches stand for glibc's fast bins, and all other free space for its ordinary bins. */
static struct mallinfo2 count(const struct usage *usage)
{
    struct mallinfo2 info = {
        .arena = usage->backed_bytes,
        .fsmblks = usage->stats[STAT_THREAD_CACHE] + usage->stats[STAT_TRANSFER_CACHE],
        .uordblks = usage->stats[STAT_IN_USE],
        .fordblks = usage->backed_bytes - usage->stats[STAT_IN_USE],
        .keepcost = usage->stats[STAT_PAGE_HEAP_FREE],
    };
    struct class_census classes[CLASS_COUNT];
    census_classes(classes);
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        info.smblks +=
            classes[class_id].thread_cache_count + classes[class_id].transfer_cache_count;
        info.ordblks += classes[class_id].central_cache_count;
    }
    return info;
}

EXPORT struct mallinfo2 mallinfo2(void)
{
    struct usage usage = usage_now();
    return count(&usage);
}

EXPORT struct mallinfo mallinfo(void)
{
    struct usage usage = usage_now();
    return mallinfo_narrowed(count(&usage));
}

EXPORT int malloc_trim(size_t pad_bytes)
{
    (void)pad_bytes;
    return usage_trim() > 0;
}

/* The keys describe glibc's design, and have no counterpart here. */
EXPORT int mallopt(int key, int value)
{
    return key != M_MXFAST || (value >= 0 && value <= MAX_MXFAST_BYTES);
}

static void print_sizes(FILE *file)
{
    struct class_census classes[CLASS_COUNT];
    census_classes(classes);
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        const struct class_census *row = &classes[class_id];
        size_t bytes = size_class_bytes(class_id);
        size_t count =
            row->thread_cache_count + row->transfer_cache_count + row->central_cache_count;
        if (count > 0)
            fprintf(file, "  <size from=\"%zu\" to=\"%zu\" total=\"%zu\" count=\"%zu\"/>\n",
                    size_class_bytes(class_id - 1) + 1, bytes, count * bytes, count);
    }
}

static void print_totals(FILE *file, const struct usage *usage, const struct mallinfo2 *info,
                         const char *mapped)
{
    size_t address_bytes = usage->backed_bytes + usage->stats[STAT_RELEASED];
    fprintf(file,
            "<total type=\"fast\" count=\"%zu\" size=\"%zu\"/>\n"
            "<total type=\"rest\" count=\"%zu\" size=\"%zu\"/>\n%s"
            "<system type=\"current\" size=\"%zu\"/>\n"
            "<system type=\"max\" size=\"%zu\"/>\n"
            "<aspace type=\"total\" size=\"%zu\"/>\n"
            "<aspace type=\"mprotect\" size=\"%zu\"/>\n",
            info->smblks, info->fsmblks, info->ordblks, info->fordblks - info->fsmblks, mapped,
            info->arena, usage->peak_bytes, address_bytes, address_bytes);
}

EXPORT int malloc_info(int options, FILE *file)
{
    if (options != 0)
        return EINVAL;
    struct usage usage = usage_now();
    struct mallinfo2 info = count(&usage);
    fputs("<malloc version=\"1\">\n<heap nr=\"0\">\n<sizes>\n", file);
    print_sizes(file);
    fputs("</sizes>\n", file);
    print_totals(file, &usage, &info, "");
    fputs("</heap>\n", file);
    print_totals(file, &usage, &info, "<total type=\"mmap\" count=\"0\" size=\"0\"/>\n");
    fputs("</malloc>\n", file);
    return 0;
}

EXPORT void malloc_stats(void)
{
    struct usage usage = usage_now();
    static const char headings[][20] = {"Arena 0", "Total (incl. mmap)"};
    for (size_t i = 0; i < sizeof headings / sizeof *headings; i++)
        fprintf(stderr, "%s:\nsystem bytes     = %10zu\nin use bytes     = %10zu\n", headings[i],
                usage.backed_bytes, (size_t)usage.stats[STAT_IN_USE]);
    fprintf(stderr, "max mmap regions = %10d\nmax mmap bytes   = %10d\n", 0, 0);
}

ALIAS(__libc_mallinfo, mallinfo);
ALIAS(__libc_mallinfo2, mallinfo2);
ALIAS(__libc_mallopt, mallopt);
ALIAS(tc_mallopt, mallopt);
