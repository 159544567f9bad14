#include "tools/tcmctl/shared/command.h"

#include "common/printable.h"
#include "proto/nearest.h"
#include "tools/tcmctl/shared/emit.h"

#include <getopt.h>
#include <string.h>

enum {
    MAX_OPTIONS = 32,
    LONG_ONLY = 256, /* plus its index, what getopt returns for an option with no letter */
    PARSED = -1,
};

/* A command's own options and the common ones, also in the forms that getopt_long takes. */
struct option_set {
    struct command_option all[MAX_OPTIONS];
    struct option long_forms[MAX_OPTIONS + 1];
    char letters[2 * MAX_OPTIONS + 3];
    size_t count;
};

static char *format_printable(const char *format, va_list arguments)
{
    CLEANUP(cleanup_free) char *message = format_arguments(format, arguments);
    return printable(message);
}

int command_fail(const char *format, ...)
{
    CLEANUP(cleanup_free)
    char *message = WITH_ARGUMENTS(format, format_printable(format, arguments));
    fflush(stdout);
    fprintf(stderr, "tcmctl: %s\n", message);
    return EXIT_FAILURE;
}

int command_misused(const struct invocation *invocation, const char *format, ...)
{
    CLEANUP(cleanup_free)
    char *message = WITH_ARGUMENTS(format, format_printable(format, arguments));
    fprintf(stderr, "tcmctl: %s (see 'tcmctl %s --help')\n", message, invocation->command->name);
    return EXIT_USAGE;
}

const char *command_option(const struct invocation *invocation, const char *name)
{
    for (size_t i = invocation->option_count; i-- > 0;)
        if (strcmp(invocation->options[i].name, name) == 0)
            return invocation->options[i].value;
    return NULL;
}

static void add_option(struct option_set *set, struct command_option option)
{
    set->all[set->count] = option;
    set->long_forms[set->count] = (struct option){
        .name = option.name,
        .has_arg = option.argument ? required_argument : no_argument,
        .val = option.letter ? option.letter : LONG_ONLY + (int)set->count,
    };
    set->count++;
    if (option.letter)
        sprintf(strchr(set->letters, '\0'), "%c%s", option.letter, option.argument ? ":" : "");
}

static void gather_options(const struct command *command, struct option_set *set)
{
    *set = (struct option_set){0};
    copy_string(set->letters, sizeof set->letters, command->runs_a_program ? "+:" : ":");
    for (const struct command_option *own = command->options; own && own->name; own++)
        add_option(set, *own);
    if (!command->has_no_json)
        add_option(set, (struct command_option){.name = "json", .help = "print JSON"});
    add_option(set, (struct command_option){"help", NULL, "show this help", 'h'});
}

static void print_help(const struct command *command, const struct option_set *set)
{
    const char *lead = "Usage:";
    const char *form = command->usage;
    do {
        int length = (int)strcspn(form, "\n");
        printf("%6s tcmctl %s%s%.*s\n", lead, command->name, length ? " " : "", length, form);
        form += length;
        lead = "";
    } while (*form++);
    printf("\n%s%s\n%s\n", command->summary, strchr(command->summary, '?') ? "" : ".",
           command->details ? command->details : "");

    for (size_t i = 0; i < set->count; i++) {
        const struct command_option *option = &set->all[i];
        int width = option->letter ? printf("  -%c, ", option->letter) : printf("      ");
        width += printf("--%s %s", option->name, option->argument ? option->argument : "");
        printf("%*s%s\n", MAX(28 - width, 2), "", option->help);
    }
}

static const struct command_option *find_option(const struct option_set *set, int code)
{
    for (size_t i = 0; i < set->count; i++)
        if (set->long_forms[i].val == code)
            return &set->all[i];
    return NULL;
}

static int refuse_option(const struct invocation *invocation, const struct option_set *set,
                         const char *typed)
{
    const struct command_option *option = find_option(set, optopt);
    if (option && option->argument)
        return command_misused(invocation, "--%s needs its %s", option->name, option->argument);
    if (option)
        return command_misused(invocation, "--%s takes no value", option->name);
    if (optopt)
        return command_misused(invocation, "there is no option -%c", optopt);
    struct nearest nearest = {.typed = typed + strspn(typed, "-")};
    for (size_t i = 0; i < set->count; i++)
        nearest_offer(&nearest, set->all[i].name);
    if (nearest.name)
        return command_misused(invocation, "there is no option %s; did you mean --%s?", typed,
                               nearest.name);
    return command_misused(invocation, "there is no option %s", typed);
}

/* Returns PARSED, or the status to exit with. */
static int parse(struct invocation *invocation, int argc, char *argv[])
{
    const struct command *command = invocation->command;
    struct option_set set;
    gather_options(command, &set);
    optind = 0;
    for (int code; (code = getopt_long(argc, argv, set.letters, set.long_forms, NULL)) != -1;) {
        const struct command_option *option = find_option(&set, code);
        if (!option)
            return refuse_option(invocation, &set, argv[optind - 1]);
        if (code == 'h') {
            print_help(command, &set);
            return EXIT_SUCCESS;
        }
        invocation->options = must(reallocarray(invocation->options, invocation->option_count + 1,
                                                sizeof *invocation->options));
        invocation->options[invocation->option_count++] =
            (struct given_option){option->name, option->argument ? optarg : ""};
    }

    invocation->operands = argv + optind;
    invocation->operand_count = (size_t)(argc - optind);
    if (invocation->operand_count < command->least_operands)
        return command_misused(invocation, "too few arguments; it takes %.*s",
                               (int)strcspn(command->usage, "\n"), command->usage);
    if (invocation->operand_count > command->most_operands)
        return command_misused(invocation, "unexpected argument '%s'",
                               invocation->operands[command->most_operands]);
    return PARSED;
}

int command_run(const struct command *command, int argc, char *argv[])
{
    struct invocation invocation = {.command = command};
    int status = parse(&invocation, argc, argv);
    if (status == PARSED) {
        emit_choose_json(command_option(&invocation, "json") != NULL);
        status = command->run(&invocation);
    }
    free(invocation.options);
    return status;
}
