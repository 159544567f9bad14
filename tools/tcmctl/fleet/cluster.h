/* tcmctl's calls to etcd. Each waits for its answer, going from endpoint to endpoint and sitting
 * out an election. A function that returns an int has printed any failure, and gives the exit
 * status. */
#pragma once

#include "common/etcd/etcd_client.h"
#include "common/fleet/rollout.h"
#include "tools/tcmctl/shared/command.h"

struct cluster {
    struct etcd_cluster etcd;
    struct etcd_client client;
};

/* Takes a zeroed cluster, which must be closed whatever the result. */
int cluster_open(struct cluster *cluster, const struct invocation *invocation);
void cluster_close(struct cluster *cluster);

typedef void cluster_reader(void *context, const void *response);

/* The request may reach etcd more than once; the reader is called once, on success. */
int cluster_call(struct cluster *cluster, const struct grpc_method *method, const void *request,
                 cluster_reader *reader, void *context);

/* Gets the key's name within its folder, and its value, or NULL if that cannot be read. */
typedef void cluster_visitor(void *context, const char *name, json_t *value);

/* Visits every key of a folder in order, asking for `page_size` at a time. */
int cluster_scan(struct cluster *cluster, const struct layout_key *folder, int64_t page_size,
                 cluster_visitor *visitor, void *context);

/* The first key after all those in a folder. */
struct layout_key cluster_folder_end(const struct layout_key *folder);

struct snapshot {
    struct rollout rollout;
    int64_t mod_revision; /* etcd's, of the key; 0 if it is absent */
    int error;            /* from rollout_parse */
};

/* Fails on a newer format. Any other unreadable rollout is reported and reads as empty, so that
 * `apply` can replace it. The snapshot must start zeroed, and be freed. */
int cluster_read_rollout(struct cluster *cluster, struct snapshot *snapshot);
void snapshot_free(struct snapshot *snapshot);
