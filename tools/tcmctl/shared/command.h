/* What a tcmctl command is. A new one is a file in commands/ that defines
 * `const struct command NAME_command`, and an entry in main.c's table. Its options are parsed, and
 * its --help is printed, from that struct. */
#pragma once

#include "common/basics.h"

enum {
    EXIT_USAGE = 2
};

struct command_option {
    const char *name;
    const char *argument; /* its name in the help; NULL for a flag */
    const char *help;
    char letter; /* of the short form, if any */
};

struct given_option {
    const char *name;
    const char *value; /* "" for a flag */
};

struct invocation {
    const struct command *command;
    char **operands; /* ended by NULL */
    size_t operand_count;
    struct given_option *options; /* in the order given */
    size_t option_count;
};

struct command {
    const char *name;
    const char *usage; /* what follows the name; one form a line */
    const char *summary;
    const char *details;                  /* more for its own --help, or NULL */
    const struct command_option *options; /* ended by a zeroed entry; may be NULL */
    size_t least_operands;
    size_t most_operands;
    bool has_no_json;
    bool runs_a_program; /* options end at the first operand */
    /* Returns the exit status. */
    int (*run)(const struct invocation *invocation);
};

/* Parses the arguments that follow the command's name in argv[0], and runs it. */
int command_run(const struct command *command, int argc, char *argv[]);

/* The last value given for the option, or NULL. */
const char *command_option(const struct invocation *invocation, const char *name);

/* Each prints one line on stderr, and returns the exit status that goes with it. */
PRINTF_LIKE(1) int command_fail(const char *format, ...);
PRINTF_LIKE(2) int command_misused(const struct invocation *invocation, const char *format, ...);
