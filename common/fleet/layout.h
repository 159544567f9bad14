/* The fleet's keys in etcd. Their names and their JSON values are a stored format, which
 * docs/fleet.md defines and tests/e2e/fleet/layout-v1.json records: members may be added, and
 * nothing may change its meaning. */
#pragma once

#include "common/etcd/etcd.h"

#include <jansson.h>

enum {
    LAYOUT_FORMAT = 1,
    LAYOUT_MAX_POLICY_BYTES = 256 << 10, /* three fit in one of etcd's requests */
    LAYOUT_MAX_NAME_LENGTH = 253,
};

struct layout_key {
    char text[ETCD_MAX_PREFIX_LENGTH + LAYOUT_MAX_NAME_LENGTH + 32];
};

struct layout_key layout_rollout_key(const struct etcd_cluster *cluster);

/* With "" or 0, the folder of such keys. */
struct layout_key layout_host_key(const struct etcd_cluster *cluster, const char *name);
struct layout_key layout_history_key(const struct etcd_cluster *cluster, json_int_t revision);

/* Whether it may be a host's name, or a label's value. */
bool layout_is_name(const char *name);

/* A name, or as in Kubernetes, two with a slash between. */
bool layout_is_label_key(const char *key);

/* Any value. Returns 0, -EPROTONOSUPPORT for a newer format, or -EINVAL. */
int layout_parse(ProtobufCBinaryData bytes, json_t **value);

/* Adds the format to the object, and returns it as text for the caller to free. */
char *layout_format(json_t *value);

/* Words for an error of layout_parse or rollout_parse. */
const char *layout_explain(int error);
