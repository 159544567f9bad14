/* Finds the command that was asked for. */
#include "proto/nearest.h"
#include "tools/tcmctl/shared/command.h"

#include <errno.h>
#include <locale.h>
#include <string.h>

/* In the order that --help shows them. */
/* clang-format off */
#define COMMAND_TABLE(X) \
    X(list) X(top) X(stats) X(set) X(unset) X(release) \
    X(profile) X(incidents) X(report) X(events) X(fleet) X(tunables) X(heap) X(run)
/* clang-format on */
#define DECLARE(name) extern const struct command name##_command;
#define LIST(name) &name##_command,
COMMAND_TABLE(DECLARE)
static const struct command *const commands[] = {COMMAND_TABLE(LIST)};

static void print_help(FILE *stream)
{
    fputs("Usage: tcmctl COMMAND [ARGUMENT]...\n"
          "Shows where the memory of programs on libtcm is, and retunes them while they run.\n\n",
          stream);
    for (size_t i = 0; i < ARRAY_LENGTH(commands); i++)
        fprintf(stream, "  %-11s%s\n", commands[i]->name, commands[i]->summary);
    fputs("\nWherever a command takes a PID, it takes a process's name too.\n"
          "'tcmctl help COMMAND' says more, and 'tcmctl --version' gives the release.\n",
          stream);
}

static int dispatch(int argc, char *argv[])
{
    if (argc < 2) {
        print_help(stderr);
        return EXIT_USAGE;
    }
    const char *verb = argv[1];
    bool wants_help =
        strcmp(verb, "--help") == 0 || strcmp(verb, "-h") == 0 || strcmp(verb, "help") == 0;
    if (wants_help && argc > 2 && strcmp(argv[2], "--help") != 0)
        return dispatch(3, (char *[]){argv[0], argv[2], "--help", NULL});
    if (wants_help) {
        print_help(stdout);
        return EXIT_SUCCESS;
    }
    if (strcmp(verb, "--version") == 0) {
        puts("tcmctl " TCM_VERSION);
        return EXIT_SUCCESS;
    }

    struct nearest nearest = {.typed = verb};
    for (size_t i = 0; i < ARRAY_LENGTH(commands); i++) {
        if (strcmp(verb, commands[i]->name) == 0)
            return command_run(commands[i], argc - 1, argv + 1);
        nearest_offer(&nearest, commands[i]->name);
    }
    if (verb[0] == '-')
        command_fail("the command comes before its options, as in 'tcmctl list --json'");
    else if (nearest.name)
        command_fail("there is no command '%s'; did you mean '%s'?", verb, nearest.name);
    else
        command_fail("there is no command '%s'; 'tcmctl --help' lists them", verb);
    return EXIT_USAGE;
}

int main(int argc, char *argv[])
{
    setlocale(LC_CTYPE, "");
    int status = dispatch(argc, argv);
    if (fflush(stdout) != 0 || ferror(stdout))
        return command_fail("cannot write the output: %s", strerror(errno));
    return status;
}
