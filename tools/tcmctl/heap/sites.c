#include "tools/tcmctl/heap/sites.h"

static bool only_passes_on(const char *function)
{
    static const char *const beginnings[] = {"std::",    "__gnu_cxx::", "operator new", "alloc::",
                                             "<alloc::", "core::",      "__rust_",      "__rdl_"};
    static const char *const parts[] = {"malloc",   "calloc", "realloc",
                                        "memalign", "strdup", "strndup"};
    for (size_t i = 0; i < ARRAY_LENGTH(beginnings); i++)
        if (strncmp(function, beginnings[i], strlen(beginnings[i])) == 0)
            return true;
    for (size_t i = 0; i < ARRAY_LENGTH(parts); i++) {
        const char *part = strcasestr(function, parts[i]);
        /* Not in a template's argument, nor as the start of "reallocate_table". */
        if (part && !memchr(function, '<', (size_t)(part - function)) &&
            part[strlen(parts[i])] != 'a')
            return true;
    }
    return false;
}

size_t sites_first_own_level(const struct trace *trace)
{
    for (size_t level = 0; level < trace->depth; level++)
        if (!only_passes_on(trace->locations[level]->function->name))
            return level;
    return 0;
}

void sites_add(struct sites *sites, const struct inventory *inventory,
               const struct samples *samples, const struct sampled *sampled, uint64_t group)
{
    const struct trace *trace = samples_trace(samples, sampled);
    size_t level = sites_first_own_level(trace);
    uint64_t key[1 + SITE_DEPTH] = {group};
    for (size_t i = 0; i < SITE_DEPTH && level + i < trace->depth; i++)
        key[1 + i] = (uintptr_t)trace->locations[level + i]->function;
    uint64_t *index = word_map_at(&sites->indexes, hash_bytes(key, sizeof key));
    if (*index == 0) {
        vector_push(sites->all,
                    (struct site){group, trace, level, .sampled_id = (uint32_t)sampled->id});
        *index = sites->all.count;
    }
    struct object object = inventory_object(inventory, (uint32_t)sampled->id);
    sites->all.items[*index - 1].sample_count++;
    sites->all.items[*index - 1].bytes +=
        sampled->weight * (double)inventory_usable_bytes(inventory, &object);
}

static int compare_sites(const void *left_site, const void *right_site)
{
    const struct site *left = left_site, *right = right_site;
    return COMPARE(left->group, right->group) ?: COMPARE(right->bytes, left->bytes) ?: COMPARE(left->sampled_id, right->sampled_id);
}

void sites_finish(struct sites *sites)
{
    vector_sort(sites->all, compare_sites);
}

const struct site *sites_of(const struct sites *sites, uint64_t group, size_t *count)
{
    size_t first = group ? vector_count_up_to(sites->all, group - 1) : 0;
    *count = vector_count_up_to(sites->all, group) - first;
    return *count ? &sites->all.items[first] : NULL;
}

void sites_free(struct sites *sites)
{
    free(sites->all.items);
    word_map_free(&sites->indexes);
}
