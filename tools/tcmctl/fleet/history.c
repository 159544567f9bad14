#include "tools/tcmctl/fleet/history.h"

#include "proto/units.h"
#include "tools/tcmctl/fleet/verbs.h"
#include "tools/tcmctl/shared/emit.h"

#include <string.h>

enum {
    PAGE_SIZE = 100
};

int history_parse_revision(const struct invocation *invocation, const char *typed,
                           json_int_t *revision)
{
    int64_t number;
    if (units_parse(UNIT_COUNT, typed, &number) < 0 || number < 0)
        return command_misused(invocation, "'%s' is not the number of a revision", typed);
    *revision = number;
    return EXIT_SUCCESS;
}

static void read_entry(void *entry, const void *response)
{
    const Etcd__KeyValue *found = etcd_found(response);
    if (found)
        layout_parse(found->value, entry);
}

int history_read(struct cluster *cluster, json_int_t revision, json_t **entry)
{
    struct layout_key key = layout_history_key(&cluster->etcd, revision);
    Etcd__RangeRequest range = etcd_get(key.text);
    int status = cluster_call(cluster, &etcd_range, &range, read_entry, entry);
    if (status == 0 && !json_is_string(emit_at(*entry, "policy")))
        return command_fail("the history has no revision %" JSON_INTEGER_FORMAT
                            "; 'tcmctl fleet history' lists those that it has",
                            revision);
    return status;
}

static void read_last_number(void *context, const void *response)
{
    json_int_t *highest = context;
    const Etcd__KeyValue *found = etcd_found(response);
    if (!found)
        return;
    CLEANUP(cleanup_free) char *key = must(strndup((const char *)found->key.data, found->key.len));
    json_int_t number = strtoll(basename(key), NULL, 10);
    if (number > *highest && number < INT32_MAX)
        *highest = number;
}

int history_next_revision(struct cluster *cluster, const struct rollout *rollout,
                          json_int_t *revision)
{
    *revision = rollout_newest(rollout)->number;
    struct layout_key folder = layout_history_key(&cluster->etcd, 0);
    struct layout_key first = layout_history_key(&cluster->etcd, *revision);
    struct layout_key end = cluster_folder_end(&folder);
    Etcd__RangeRequest range = etcd_get(first.text);
    range.range_end = etcd_bytes(end.text);
    range.sort_order = ETCD__RANGE_REQUEST__ORDER__DESCEND;
    range.limit = 1;
    range.keys_only = true;
    int status = cluster_call(cluster, &etcd_range, &range, read_last_number, revision);
    ++*revision;
    return status;
}

static void add_entry(void *entries, const char *name, json_t *entry)
{
    if (!entry) {
        command_fail("passed over history/%s, which cannot be read", name);
        return;
    }
    json_object_del(entry, "format");
    json_object_del(entry, "policy");
    json_array_append(entries, entry);
}

static void render_list(const json_t *result)
{
    static const struct column columns[] = {
        {"REVISION", "revision", COLUMN_NUMBER}, {"TIME", "time", COLUMN_TEXT},
        {"USER", "user", COLUMN_TEXT},           {"ACTION", "action", COLUMN_TEXT},
        {"CANARY", "canary", COLUMN_TEXT},       {"POLICY OF", "policy_of", COLUMN_NUMBER},
        {"MESSAGE", "message", COLUMN_TEXT},
    };
    if (json_array_size(emit_at(result, "history")) > 0)
        emit_table(emit_at(result, "history"), columns, ARRAY_LENGTH(columns));
    else
        emit_line("No policy has been applied.");
}

/* As a file that `apply` takes. */
static void render_entry(const json_t *entry)
{
    emit_line("# Revision %ju: %s by %s at %s", (uintmax_t)emit_uint_at(entry, "revision"),
              emit_string_at(entry, "action"), emit_string_at(entry, "user"),
              emit_string_at(entry, "time"));
    for (const char *line = emit_string_at(entry, "policy"); *line;) {
        int length = (int)strcspn(line, "\n");
        emit_line("%.*s", length, line);
        line += length + (line[length] == '\n');
    }
}

static int show_entry(const struct invocation *invocation, struct cluster *cluster)
{
    json_int_t revision = 0;
    json_auto_t *entry = NULL;
    int status = history_parse_revision(invocation, invocation->operands[1], &revision)
                     ?: history_read(cluster, revision, &entry);
    json_object_del(entry, "format");
    if (status == 0)
        emit(json_incref(entry), render_entry);
    return status;
}

int fleet_history(const struct invocation *invocation, struct cluster *cluster)
{
    if (invocation->operand_count > 1)
        return show_entry(invocation, cluster);
    json_auto_t *entries = json_array();
    struct layout_key folder = layout_history_key(&cluster->etcd, 0);
    int status = cluster_scan(cluster, &folder, PAGE_SIZE, add_entry, entries);
    if (status == 0)
        emit(json_pack("{sO}", "history", entries), render_list);
    return status;
}
