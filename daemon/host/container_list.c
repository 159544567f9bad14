#include "daemon/host/container_list.h"

#include "common/basics.h"

#include <dirent.h>
#include <jansson.h>
#include <string.h>

enum {
    MAX_ENTRY_COUNT = 16384,
    GROWTH_COUNT = 64,
};

static void add(struct container_list *list, const char *key, const char *namespace,
                const char *pod, const char *name)
{
    if (!key || list->count == MAX_ENTRY_COUNT)
        return;
    if (list->count % GROWTH_COUNT == 0)
        list->entries =
            must(reallocarray(list->entries, list->count + GROWTH_COUNT, sizeof *list->entries));
    struct container_entry *entry = memset(&list->entries[list->count++], 0, sizeof *entry);
    copy_string(entry->key, sizeof entry->key, key);
    copy_string(entry->names.namespace, sizeof entry->names.namespace, namespace);
    copy_string(entry->names.pod, sizeof entry->names.pod, pod);
    copy_string(entry->names.name, sizeof entry->names.name, name);
}

/* POD_NAMESPACE_CONTAINER-ID.log. Kubernetes allows no _ in a name. */
static void add_kubelet_container(struct container_list *list, const char *directory, char *file)
{
    (void)directory;
    const char *pod = strsep(&file, "_");
    const char *namespace = strsep(&file, "_");
    char *id = file ? strrchr(file, '-') : NULL;
    if (!id)
        return;
    *id++ = '\0';
    add(list, strsep(&id, "."), namespace, pod, file);
}

/* NAMESPACE_POD_UID */
static void add_kubelet_pod(struct container_list *list, const char *directory, char *file)
{
    (void)directory;
    const char *namespace = strsep(&file, "_");
    const char *pod = strsep(&file, "_");
    add(list, file, namespace, pod, NULL);
}

static void add_docker_container(struct container_list *list, const char *directory, char *id)
{
    CLEANUP(cleanup_free) char *path = format_string("%s/%s/config.v2.json", directory, id);
    json_auto_t *settings = json_load_file(path, 0, NULL);
    const char *name = json_string_value(json_object_get(settings, "Name"));
    if (name)
        add(list, id, NULL, NULL, name + (*name == '/'));
}

static void add_podman_containers(struct container_list *list, const char *directory, char *file)
{
    if (!strstr(file, "containers.json") || *file == '.')
        return;
    CLEANUP(cleanup_free) char *path = format_string("%s/%s", directory, file);
    json_auto_t *records = json_load_file(path, 0, NULL);
    for (size_t i = 0; i < json_array_size(records); i++) {
        const json_t *record = json_array_get(records, i);
        add(list, json_string_value(json_object_get(record, "id")), NULL, NULL,
            json_string_value(json_array_get(json_object_get(record, "names"), 0)));
    }
}

/* An earlier source wins. */
static const struct {
    const char *directory;
    void (*add_file)(struct container_list *list, const char *directory, char *file);
} sources[] = {
    {"/var/log/containers", add_kubelet_container},
    {"/var/log/pods", add_kubelet_pod},
    {"/var/lib/docker/containers", add_docker_container},
    {"/var/lib/containers/storage/overlay-containers", add_podman_containers},
    {"/var/lib/containers/storage/vfs-containers", add_podman_containers},
};

void container_list_read(struct container_list *list, const char *root)
{
    for (size_t i = 0; i < ARRAY_LENGTH(sources); i++) {
        CLEANUP(cleanup_free) char *directory = format_string("%s%s", root, sources[i].directory);
        DIR *files = opendir(directory);
        for (struct dirent *file; files && (file = readdir(files));)
            sources[i].add_file(list, directory, file->d_name);
        if (files)
            closedir(files);
    }
}

static const struct container_names *find(const struct container_list *list, const char *key)
{
    for (size_t i = 0; *key && i < list->count; i++)
        if (strcmp(list->entries[i].key, key) == 0)
            return &list->entries[i].names;
    return NULL;
}

const struct container_names *container_list_find(const struct container_list *list,
                                                  const struct container *container)
{
    const struct container_names *names = find(list, container->id);
    /* An id is no secret, so the cgroup must agree that it is in a pod. */
    if (names && (!*names->pod || *container->pod_uid))
        return names;
    return find(list, container->pod_uid);
}

void container_list_free(struct container_list *list)
{
    free(list->entries);
    *list = (struct container_list){0};
}
