/* Runs a seccomp filter on a system call that has not been made, to learn what it would say. */
#pragma once

#include <linux/filter.h>
#include <stdbool.h>
#include <stdint.h>

/* A call whose arguments are unknown, but for the third if `third_argument` is not 0. */
struct bpf_call {
    int number;
    uint32_t third_argument;
};

/* `filter` is one that the kernel has accepted. False if the answer depends on what is unknown. */
bool bpf_allows(const struct sock_fprog *filter, struct bpf_call call);
