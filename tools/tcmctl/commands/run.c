/* tcmctl run: becomes the command, with libtcm preloaded. */
#include "tools/tcmctl/incident/peak.h"
#include "tools/tcmctl/shared/program.h"
#include "tools/tcmctl/shared/setting.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <string.h>

/* Where Debian keeps libraries under lib/. The build asks the compiler. */
#ifndef TCM_MULTIARCH
#define TCM_MULTIARCH ""
#endif

#define PROFILE_INTERVAL "64K"

enum {
    /* As the shell and env(1) have it. */
    EXIT_CANNOT_RUN = 126,
    EXIT_NOT_FOUND = 127
};

static int find_library(char library[PATH_MAX])
{
    static const char *const places[] = {".", ("../lib/" TCM_MULTIARCH), "../lib", "../lib64"};
    static const char *const names[] = {"libtcm.so", "libtcm.so.1"};
    CLEANUP(cleanup_free) char *self = realpath("/proc/self/exe", NULL);
    if (!self)
        return command_fail("cannot find where tcmctl is: %s; mount /proc", strerror(errno));
    const char *directory = dirname(self);
    for (size_t place = 0; place < ARRAY_LENGTH(places); place++)
        for (size_t name = 0; name < ARRAY_LENGTH(names); name++) {
            char path[PATH_MAX];
            snprintf(path, sizeof path, "%s/%s/%s", directory, places[place], names[name]);
            if (realpath(path, library))
                return 0;
        }
    return command_fail("libtcm.so is neither in %s nor in ../lib from there; run 'make', or "
                        "install it with tcmctl",
                        directory);
}

static int preload_library(void)
{
    char library[PATH_MAX];
    int status = find_library(library);
    if (status != 0)
        return status;
    if (strpbrk(library, " :"))
        return command_fail("LD_PRELOAD cannot name %s, which has a space or a colon; move it",
                            library);

    /* First, so that it wins over any other malloc there. */
    const char *others = getenv("LD_PRELOAD");
    CLEANUP(cleanup_free) char *list = format_string("%s:%s", library, others ? others : "");
    setenv("LD_PRELOAD", others && *others ? list : library, true);
    return 0;
}

static int become(char *argv[])
{
    execvp(argv[0], argv);
    int status = errno == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
    command_fail("cannot run %s: %s", argv[0], strerror(errno));
    return status;
}

static int apply_settings(const struct invocation *invocation)
{
    for (size_t i = 0; i < invocation->option_count; i++) {
        if (strcmp(invocation->options[i].name, "set") != 0)
            continue;
        enum tunable_id id;
        int64_t value;
        int status = setting_parse(invocation, invocation->options[i].value, &id, &value);
        if (status != 0)
            return status;
        setenv(setting_variable(id).text, human_tunable(id, value).text, true);
    }
    return 0;
}

static int run(const struct invocation *invocation)
{
    struct profile_file file;
    int status = profile_file_plan(&file, invocation, "profile");
    if (status == 0 && file.path)
        setenv(setting_variable(TUNABLE_SAMPLE_INTERVAL_BYTES).text, PROFILE_INTERVAL, false);
    if (status != 0 || (status = apply_settings(invocation) ?: preload_library()) != 0)
        return status;
    program_warn_of_obstacle(invocation->operands[0]);
    return file.path ? peak_profile(&file, become, invocation->operands)
                     : become(invocation->operands);
}

const struct command run_command = {
    .name = "run",
    .usage = "[--set NAME=VALUE]... [--profile FILE] -- COMMAND [ARGUMENT]...",
    .summary = "Run a program on libtcm",
    .details = "The program keeps this pid, and its children use libtcm too. You get a warning if\n"
               "libtcm cannot serve it, as with a set-id or a statically linked program.\n"
               "With --profile, it runs as a child, unseen by tcmd, and FILE shows what held the\n"
               "memory at its peak.\n" PROFILE_FILE_HELP,
    .options =
        (const struct command_option[]){
            {.name = "set", .argument = "NAME=VALUE", .help = "start with this tunable's value"},
            {.name = "profile", .argument = "FILE", .help = "write the heap profile of its peak"},
            {.name = "format",
             .argument = "FORMAT",
             .help = "pprof, folded or svg, whatever the name"},
            {0},
        },
    .least_operands = 1,
    .most_operands = SIZE_MAX,
    .has_no_json = true,
    .runs_a_program = true,
    .run = run,
};
