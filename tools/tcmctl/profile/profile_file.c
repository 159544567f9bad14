#include "tools/tcmctl/profile/profile_file.h"

#include "tools/tcmctl/profile/formats.h"
#include "tools/tcmctl/shared/emit.h"
#include "tools/tcmctl/shared/output.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <strings.h>

/* The first is for every other file name. */
static const struct profile_format {
    const char *name;
    const char *endings[2];
    void (*write)(const struct profile *profile, FILE *file);
} formats[] = {
    {"pprof", {NULL}, format_pprof},
    {"folded", {".folded", ".txt"}, format_folded},
    {"svg", {".svg"}, format_flame_graph},
};

static bool ends_in(const char *path, const char *ending)
{
    const char *dot = strrchr(path, '.');
    return dot && ending && strcasecmp(dot, ending) == 0;
}

/* NULL if the name is no format's. */
static const struct profile_format *choose_format(const char *name, const char *path)
{
    for (const struct profile_format *format = formats; format < formats + ARRAY_LENGTH(formats);
         format++)
        if (name ? strcmp(name, format->name) == 0
                 : ends_in(path, format->endings[0]) || ends_in(path, format->endings[1]))
            return format;
    return name ? NULL : &formats[0];
}

int profile_file_plan(struct profile_file *file, const struct invocation *invocation,
                      const char *option)
{
    const char *format = command_option(invocation, "format");
    *file = (struct profile_file){.path = command_option(invocation, option)};
    if (!file->path)
        return format ? command_misused(invocation, "--format needs --%s FILE", option) : 0;
    if (!(file->format = choose_format(format, file->path)))
        return command_misused(invocation, "--format takes pprof, folded or svg, not '%s'", format);
    if (output_is_stdout(file->path) && file->format == formats && isatty(STDOUT_FILENO))
        return command_misused(invocation, "pprof's format is not for a terminal; redirect it, or "
                                           "add --format folded");
    return output_check(file->path);
}

struct content {
    const struct profile_format *format;
    const struct profile *profile;
};

static void write_content(const void *context, FILE *stream)
{
    const struct content *content = context;
    content->format->write(content->profile, stream);
}

int profile_file_write(const struct profile_file *file, const struct profile *profile)
{
    return output_write(file->path, write_content, &(struct content){file->format, profile});
}

int profile_file_emit(const struct profile_file *file, const struct profile *profile,
                      json_t *result, void (*render_text)(const json_t *result))
{
    int status = file->path ? profile_file_write(file, profile) : 0;
    if (status != 0 || output_is_stdout(file->path)) {
        json_decref(result);
        return status;
    }
    if (file->path)
        json_object_set_new(result, "file", emit_string(file->path));
    emit(result, render_text);
    return 0;
}

int profile_check_sysroot(const char *sysroot)
{
    CLEANUP(cleanup_close) int fd = open(sysroot ?: "/", O_PATH | O_DIRECTORY | O_CLOEXEC);
    return fd >= 0 ? 0 : command_fail("cannot use --sysroot %s: %s", sysroot, strerror(errno));
}
