/* A process's window (proto/window.h) as a file and a mapping. The process can write anything there
 * at any time, so each part is copied, and then checked. Nothing here can block or raise SIGBUS.
 *
 * A function that returns a string returns NULL, or says what is wrong with the window. */
#pragma once

#include "proto/window.h"

struct window_file {
    int fd;
    struct window *mapping;
    struct window_header header;  /* as it was at first */
    unsigned unsettled_count;     /* readings in a row that the writer has spoilt */
    uint64_t unreadable_since_ms; /* 0 if the last reading was whole */
};

/* Takes the descriptor that a process sent, and gives one of our own in its place, which the
 * caller closes even after a fault. */
const char *window_file_claim(int *fd);

/* Takes a descriptor from window_file_claim. The file must be closed either way. */
const char *window_file_open(struct window_file *file, int fd);
void window_file_close(struct window_file *file);

/* False once the process has unmapped it: by ending, by exec, or for a new window. */
bool window_file_is_in_use(const struct window_file *file);

void window_file_attend(struct window_file *file, uint64_t unix_ms);

const char *window_file_read_figures(const struct window_file *file,
                                     struct window_figures *figures);
void window_file_read_details(const struct window_file *file, struct window_details *details);

void window_file_read_life(const struct window_file *file, struct window_life *life);

/* The same from any descriptor that has been offered. It gives zeros unless that is a memfd. */
struct window_life window_file_peek(int fd);

/* Changes whenever the settings or the orders do. */
uint64_t window_file_revision(const struct window_file *file);

struct window_reading {
    bool is_whole; /* false if the process is in the middle of writing */
    struct window_settings settings;
    struct window_orders orders; /* those that it has yet to obey */
    uint64_t orders_sequence;
};

const char *window_file_read_settings(struct window_file *file, struct window_reading *reading);

/* Returns the sequence that the process will show once it has obeyed. */
uint64_t window_file_write_orders(struct window_file *file, const struct window_orders *orders);
