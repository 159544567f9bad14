#include "daemon/roles/fleet/options.h"

#include "daemon/base/log.h"
#include "proto/units.h"

#include <string.h>

#define NAME_RULE "up to 253 letters, digits, dots, dashes and underscores"

static bool take_label(struct fleet_options *options, const char *label)
{
    CLEANUP(cleanup_free) char *key = must(strndup(label, strcspn(label, "=")));
    const char *equals = label + strlen(key);
    if (!*equals || !layout_is_label_key(key) || !layout_is_name(equals + 1)) {
        log_error("--host-label takes KEY=VALUE, each of " NAME_RULE
                  ", and KEY may be two such with a slash between; not '%s'",
                  label);
        return false;
    }
    if (options->label_count == FLEET_MAX_LABELS) {
        log_error("a host has at most %d labels; leave out '%s'", FLEET_MAX_LABELS, label);
        return false;
    }
    options->labels[options->label_count++] = label;
    return true;
}

static bool take_interval(struct fleet_options *options, const char *time)
{
    if (units_parse(UNIT_MS, time, &options->interval_ms) == 0 && options->interval_ms >= 500 &&
        options->interval_ms <= 3600000)
        return true;
    log_error("--etcd-interval takes a time from 500ms to 1h, such as 15s; not '%s'", time);
    return false;
}

bool fleet_options_take(struct fleet_options *options, const char *name, const char *value)
{
    if (strcmp(name, "host-label") == 0)
        return take_label(options, value);
    if (strcmp(name, "etcd-interval") == 0)
        return take_interval(options, value);
    if (strcmp(name, "host-name") == 0 && !layout_is_name(value)) {
        log_error("--host-name takes " NAME_RULE "; not '%s'", value);
        return false;
    }
    const struct {
        const char *name;
        const char **value;
    } strings[] = {
        {"etcd", &options->etcd.endpoints},
        {"etcd-prefix", &options->etcd.prefix},
        {"etcd-cacert", &options->etcd.tls.cacert},
        {"etcd-cert", &options->etcd.tls.cert},
        {"etcd-key", &options->etcd.tls.key},
        {"host-name", &options->host_name},
        {"etcd-user", &options->etcd.user},
        {"etcd-password-file", &options->etcd.password_file},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(strings); i++)
        if (strcmp(name, strings[i].name) == 0)
            *strings[i].value = value;
    return true;
}
