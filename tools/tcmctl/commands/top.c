/* tcmctl top: the screen and its keys. */
#include "common/human.h"
#include "common/printable.h"
#include "tools/tcmctl/commands/top_model.h"
#include "tools/tcmctl/shared/command.h"
#include "tools/tcmctl/shared/describe.h"
#include "tools/tcmctl/shared/emit.h"

#include <curses.h>
#include <poll.h>
#include <string.h>

enum {
    REFRESH_MS = 1000,
    HEADER_LINES = 3,
    FOOTER_LINES = 2,
    /* The last column is cut at the screen's edge, and this much of it is enough to read. */
    LEAST_LAST_WIDTH = 16,
};

static const struct top_column {
    struct column column;
    int width;
    const char *sort_name;
} columns[] = {
    {{"PID", "pid", COLUMN_NUMBER}, 7, "pid"},
    {{"NAME", "name", COLUMN_TEXT}, 15, "name"},
    {{"RSS", "bytes.rss", COLUMN_BYTES}, 9, "rss"},
    {{"IN USE", "bytes.in_use", COLUMN_BYTES}, 9, "in_use"},
    {{"FRAGMENTED", "bytes.central_cache", COLUMN_BYTES}, 10, "fragmented"},
    {{"IDLE", "bytes.idle", COLUMN_BYTES}, 9, "idle"},
    {{"RSS TREND", "rss_history", COLUMN_BAR}, TOP_HISTORY_LENGTH, NULL},
    {{"REFILLS/S", "slow_paths_per_s", COLUMN_NUMBER}, 9, "slow"},
    {{"USER", "user", COLUMN_TEXT}, 10, "user"},
    {{"UNIT", "place", COLUMN_TEXT}, 40, "unit"},
};

struct top {
    struct client client;
    json_t *listing;
    uint64_t listed_ms;
    bool is_cut_off; /* from tcmd; the client says why */
    size_t sort_column;
    bool is_reversed;
    uint64_t chosen_pid; /* 0 follows the first row */
};

static int refresh_listing(struct top *top)
{
    json_auto_t *listing = NULL;
    int error = describe_all(&top->client, &listing);
    uint64_t now_ms = monotonic_ms();
    top->is_cut_off = error < 0;
    if (error < 0) {
        client_close(&top->client);
        return error;
    }
    top_model_carry_over(emit_at(listing, "processes"), emit_at(top->listing, "processes"),
                         now_ms - top->listed_ms);
    json_decref(top->listing);
    top->listing = json_incref(listing);
    top->listed_ms = now_ms;
    return 0;
}

/* Draws from column x, cut to `width` cells and to the screen. The text must be printable. */
static void draw_text(int y, int x, int width, const char *text)
{
    int room = MIN(width, COLS - x);
    if (room <= 0 || move(y, x) == ERR)
        return;
    while (*text) {
        uint32_t code_point;
        size_t length = MAX(printable_decode(text, &code_point), 1);
        char character[8] = "?";
        if (length == 1 || emit_has_utf8())
            copy_string(character, length + 1, text);
        if ((room -= emit_width(character)) < 0)
            break;
        addstr(character);
        text += length;
    }
}

PRINTF_LIKE(2) static void draw_line(int y, const char *format, ...)
{
    char line[1024];
    WITH_ARGUMENTS(format, vsnprintf(line, sizeof line, format, arguments));
    CLEANUP(cleanup_free) char *safe = printable(line);
    draw_text(y, 0, COLS, safe);
}

static char *cell_of(const json_t *process, const struct column *column)
{
    if (!process)
        return must(strdup(column->heading));
    return column->kind == COLUMN_BAR ? top_model_sparkline(emit_at(process, column->path))
                                      : emit_cell(process, column);
}

/* On a narrow screen, the columns before the sorted one make way for it, the nearest first. Returns
 * how many of them are left. */
static size_t leading_count(size_t sort_column)
{
    int room = COLS - MIN(columns[sort_column].width, LEAST_LAST_WIDTH);
    size_t count = 0;
    while (count < sort_column && (room -= columns[count].width + 1) >= 0)
        count++;
    return count;
}

/* With no process, the headings. */
static void draw_row(const struct top *top, int y, const json_t *process, attr_t look)
{
    mvhline(y, 0, ' ' | look, COLS);
    int x = 0;
    for (size_t i = 0; i < ARRAY_LENGTH(columns); x += columns[i++].width + 1) {
        if (i == leading_count(top->sort_column))
            i = top->sort_column;
        CLEANUP(cleanup_free) char *cell = cell_of(process, &columns[i].column);
        enum column_kind kind = columns[i].column.kind;
        bool to_right = kind == COLUMN_NUMBER || kind == COLUMN_BYTES;
        if (to_right && x + columns[i].width > COLS)
            break; /* a number that is cut would read as another */
        int indent = to_right ? MAX(columns[i].width - emit_width(cell), 0) : 0;
        attr_set(look | (!process && i == top->sort_column ? A_UNDERLINE : 0), 0, NULL);
        draw_text(y, x + indent, columns[i].width - indent, cell);
    }
    attr_set(A_NORMAL, 0, NULL);
}

static struct human total_of(const json_t *processes, const char *path)
{
    uint64_t bytes = 0;
    emit_for_each(process, processes)
        bytes += emit_uint_at(process, path);
    return human_bytes(bytes);
}

static size_t chosen_row(const struct top *top)
{
    emit_for_each(process, emit_at(top->listing, "processes"))
        if (emit_uint_at(process, "pid") == top->chosen_pid)
            return process_index;
    return 0;
}

static size_t page_rows(void)
{
    return (size_t)MAX(LINES - HEADER_LINES - FOOTER_LINES, 1);
}

static void draw(struct top *top)
{
    json_t *processes = emit_at(top->listing, "processes");
    const struct top_column *sorted = &columns[top->sort_column];
    bool largest_first = top->sort_column > 0 && sorted->column.kind != COLUMN_TEXT;
    emit_sort(processes, sorted->column.path, largest_first != top->is_reversed);

    erase();
    draw_line(0, "Processes: %zu   RSS: %s   In use: %s   Fragmented: %s",
              json_array_size(processes), total_of(processes, "bytes.rss").text,
              total_of(processes, "bytes.in_use").text,
              total_of(processes, "bytes.central_cache").text);
    if (top->is_cut_off)
        draw_line(1, "These figures are old: %s", top->client.why);
    else
        draw_line(1, "Idle: %s of %s   Tuner: %s", total_of(processes, "bytes.idle").text,
                  human_bytes(emit_uint_at(top->listing, "host.idle_budget_bytes")).text,
                  emit_string_at(top->listing, "host.tuner"));
    draw_row(top, HEADER_LINES - 1, NULL, A_BOLD);

    size_t chosen = chosen_row(top);
    size_t first = chosen - chosen % page_rows();
    for (size_t row = first; row < MIN(first + page_rows(), json_array_size(processes)); row++)
        draw_row(top, HEADER_LINES + (int)(row - first), json_array_get(processes, row),
                 row == chosen ? A_REVERSE : A_NORMAL);
    draw_line(LINES - 2, "%s",
              emit_string_at(json_array_get(processes, chosen), "diagnosis.summary"));
    draw_line(LINES - 1, "By %s.  Left, Right: sort  r: reverse  Up, Down: choose  q: quit",
              sorted->sort_name);
    refresh();
}

static void move_choice(struct top *top, long rows)
{
    const json_t *processes = emit_at(top->listing, "processes");
    long row = MIN((long)chosen_row(top) + rows, (long)json_array_size(processes) - 1);
    top->chosen_pid = emit_uint_at(json_array_get(processes, (size_t)MAX(row, 0)), "pid");
}

static void move_sort(struct top *top, size_t step)
{
    do
        top->sort_column = (top->sort_column + step) % ARRAY_LENGTH(columns);
    while (!columns[top->sort_column].sort_name);
    top->is_reversed = false;
}

static void press(struct top *top, int key)
{
    if (key == KEY_RIGHT || key == '>')
        move_sort(top, 1);
    else if (key == KEY_LEFT || key == '<')
        move_sort(top, ARRAY_LENGTH(columns) - 1);
    else if (key == 'r')
        top->is_reversed = !top->is_reversed;
    else if (key == KEY_DOWN || key == 'j')
        move_choice(top, 1);
    else if (key == KEY_UP || key == 'k')
        move_choice(top, -1);
    else if (key == KEY_NPAGE || key == KEY_PPAGE)
        move_choice(top, (key == KEY_NPAGE ? 1 : -1) * (long)page_rows());
}

/* Where SIGHUP is ignored, a terminal that has gone would make getch return at once for ever. */
static bool terminal_has_gone(void)
{
    struct pollfd input = {.fd = STDIN_FILENO};
    return poll(&input, 1, 0) > 0;
}

static void show(struct top *top)
{
    cbreak();
    noecho();
    curs_set(0);
    keypad(stdscr, true);
    uint64_t due_ms = monotonic_ms() + REFRESH_MS;
    for (int key = ERR; key != 'q' && !terminal_has_gone(); key = getch()) {
        press(top, key);
        if (monotonic_ms() >= due_ms) {
            refresh_listing(top);
            due_ms = monotonic_ms() + REFRESH_MS;
        }
        draw(top);
        uint64_t now_ms = monotonic_ms();
        timeout(due_ms > now_ms ? (int)(due_ms - now_ms) : 0);
    }
}

static void top_free(struct top *top)
{
    client_close(&top->client);
    json_decref(top->listing);
}

static int run(const struct invocation *invocation)
{
    CLEANUP(top_free) struct top top = {.client = CLIENT_UNCONNECTED};
    const char *sort = command_option(invocation, "sort");
    sort = sort ? sort : "rss";
    while (!columns[top.sort_column].sort_name ||
           strcasecmp(columns[top.sort_column].sort_name, sort) != 0)
        if (++top.sort_column == ARRAY_LENGTH(columns))
            return command_misused(invocation, "there is no column '%s' to sort by", sort);
    if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO))
        return command_fail("top needs a terminal; in a script, use 'tcmctl list --json'");
    if (refresh_listing(&top) < 0)
        return command_fail("%s", top.client.why);

    SCREEN *screen = newterm(NULL, stdout, stdin);
    if (!screen)
        return command_fail("this kind of terminal is unknown; try TERM=xterm");
    show(&top);
    endwin();
    delscreen(screen);
    return EXIT_SUCCESS;
}

const struct command top_command = {
    .name = "top",
    .usage = "[--sort COLUMN]",
    .summary = "Watch the processes live",
    .details = "The columns are pid, name, rss, in_use, fragmented, idle, slow, user and unit.\n"
               "REFILLS/S, the column slow, is how often threads find their cache empty or full.\n",
    .options =
        (const struct command_option[]){
            {.name = "sort", .argument = "COLUMN", .help = "sort by this column, not by rss"},
            {0},
        },
    .has_no_json = true,
    .run = run,
};
