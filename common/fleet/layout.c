#include "common/fleet/layout.h"

#include "common/basics.h"

#include <errno.h>
#include <string.h>

static struct layout_key key_of(const struct etcd_cluster *cluster, const char *kind,
                                const char *name)
{
    struct layout_key key;
    snprintf(key.text, sizeof key.text, "%s/v%d/%s%s", cluster->prefix, LAYOUT_FORMAT, kind, name);
    return key;
}

struct layout_key layout_rollout_key(const struct etcd_cluster *cluster)
{
    return key_of(cluster, "rollout", "");
}

struct layout_key layout_host_key(const struct etcd_cluster *cluster, const char *name)
{
    return key_of(cluster, "hosts/", name);
}

struct layout_key layout_history_key(const struct etcd_cluster *cluster, json_int_t revision)
{
    char number[24] = "";
    if (revision > 0)
        snprintf(number, sizeof number, "%010" JSON_INTEGER_FORMAT, revision);
    return key_of(cluster, "history/", number);
}

bool layout_is_name(const char *name)
{
    size_t length =
        strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_");
    return length > 0 && length <= LAYOUT_MAX_NAME_LENGTH && name[length] == '\0';
}

bool layout_is_label_key(const char *key)
{
    CLEANUP(cleanup_free) char *first = must(strndup(key, strcspn(key, "/")));
    const char *slash = key + strlen(first);
    return layout_is_name(first) && (!*slash || layout_is_name(slash + 1));
}

int layout_parse(ProtobufCBinaryData bytes, json_t **value)
{
    json_auto_t *parsed = json_loadb((const char *)bytes.data, bytes.len, 0, NULL);
    json_int_t format = json_integer_value(json_object_get(parsed, "format"));
    if (format != LAYOUT_FORMAT)
        return format > LAYOUT_FORMAT ? -EPROTONOSUPPORT : -EINVAL;
    *value = json_incref(parsed);
    return 0;
}

char *layout_format(json_t *value)
{
    json_object_set_new(value, "format", json_integer(LAYOUT_FORMAT));
    return must(json_dumps(value, JSON_COMPACT | JSON_SORT_KEYS));
}

const char *layout_explain(int error)
{
    return error == -EPROTONOSUPPORT ? "its format is newer than release " TCM_VERSION
                                       " reads; upgrade tcm"
                                     : "it is not in tcm's format";
}
