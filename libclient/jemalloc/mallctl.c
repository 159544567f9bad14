/* mallctl's three forms: the checks of the caller's buffers, and the copies to and from them. */
#include "libclient/jemalloc/jemalloc.h"

#include "libclient/heap/call.h"
#include "libclient/jemalloc/ctl_values.h"

#include <errno.h>
#include <string.h>

struct buffers {
    void *old;
    size_t *old_bytes;
    const void *new;
    size_t new_bytes;
};

union packed {
    uint8_t flag;
    unsigned number;
    uint64_t word;
};

static size_t bytes_of(enum ctl_type type)
{
    return type == CTL_BOOL       ? sizeof(bool)
           : type == CTL_UNSIGNED ? sizeof(unsigned)
                                  : sizeof(size_t);
}

static uint64_t copy_in(enum ctl_type type, const void *from)
{
    union packed packed = {.word = 0};
    memcpy(&packed, from, bytes_of(type));
    return type == CTL_BOOL ? packed.flag != 0 : type == CTL_UNSIGNED ? packed.number : packed.word;
}

/* A buffer of the wrong size gets what fits, and an error. */
static int copy_out(enum ctl_type type, uint64_t value, struct buffers buffers)
{
    union packed packed = {.word = value};
    if (type == CTL_BOOL)
        packed.flag = (uint8_t)value;
    else if (type == CTL_UNSIGNED)
        packed.number = (unsigned)value;
    bool fits = *buffers.old_bytes == bytes_of(type);
    *buffers.old_bytes = min_size(*buffers.old_bytes, bytes_of(type));
    memcpy(buffers.old, &packed, *buffers.old_bytes);
    return fits ? 0 : -EINVAL;
}

static int give(struct ctl_query query, struct buffers buffers)
{
    uint64_t value;
    if (!buffers.old || !buffers.old_bytes)
        return 0;
    int error = ctl_values_read(query, &value);
    return error < 0 ? error : copy_out(ctl_specs[query.id].type, value, buffers);
}

static int create(struct ctl_query query, struct buffers buffers)
{
    if (!buffers.old || !buffers.old_bytes || *buffers.old_bytes != sizeof(unsigned)) {
        if (buffers.old_bytes)
            *buffers.old_bytes = 0;
        return -EINVAL;
    }
    if (buffers.new &&buffers.new_bytes != sizeof(void *))
        return -EINVAL;
    /* An arena with extent hooks is to take its memory from the program, which none here can. */
    if (buffers.new &&copy_in(CTL_SIZE, buffers.new) != 0)
        return -EFAULT;
    return give(query, buffers);
}

static int exchange(struct ctl_query query, struct buffers buffers)
{
    const struct ctl_spec *spec = &ctl_specs[query.id];
    bool takes_value = spec->access & CTL_WRITE || query.id == CTL_ARENAS_CREATE;
    bool gives_value = spec->access & CTL_READ;
    if ((!takes_value && (buffers.new || buffers.new_bytes)) ||
        (!gives_value && (buffers.old || buffers.old_bytes)))
        return -EPERM;
    if (spec->access == CTL_CREATE)
        return create(query, buffers);
    if (!buffers.new)
        return gives_value ? give(query, buffers) : ctl_values_write(query, NULL);
    if (buffers.new_bytes != bytes_of(spec->type))
        return -EINVAL;

    /* The two buffers may be one. The epoch gives its new value, and all others their old one. */
    uint64_t value = copy_in(spec->type, buffers.new);
    if (query.id == CTL_EPOCH) {
        ctl_values_write(query, &value);
        return give(query, buffers);
    }
    int error = give(query, buffers);
    return error < 0 ? error : ctl_values_write(query, &value);
}

static int control(const size_t mib[], size_t length, struct buffers buffers)
{
    struct ctl_query query;
    if (!mib || !ctl_names_resolve(mib, length, &query))
        return ENOENT;
    return call_is_unsafe() ? EAGAIN : -exchange(query, buffers);
}

int mallctl(const char *name, void *old, size_t *old_bytes, void *new, size_t new_bytes)
{
    size_t mib[CTL_MAX_MIB_LENGTH];
    size_t length = name ? ctl_names_to_mib(name, mib) : 0;
    return control(mib, length, (struct buffers){old, old_bytes, new, new_bytes});
}

int mallctlbymib(const size_t mib[], size_t length, void *old, size_t *old_bytes, void *new,
                 size_t new_bytes)
{
    return control(mib, length, (struct buffers){old, old_bytes, new, new_bytes});
}

int mallctlnametomib(const char *name, size_t mib[], size_t *length)
{
    size_t whole[CTL_MAX_MIB_LENGTH];
    size_t whole_length = name ? ctl_names_to_mib(name, whole) : 0;
    if (whole_length == 0)
        return ENOENT;
    if (!mib || !length)
        return EINVAL;
    *length = min_size(*length, whole_length);
    memcpy(mib, whole, *length * sizeof *mib);
    return 0;
}
