#include "tests/unit/unit.h"

#include "libclient/os/bpf.h"

#include <errno.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define RETURN(verdict) BPF_STMT(BPF_RET | BPF_K, verdict)

enum {
    STEP_COUNT = 16,
    PROLOGUE_COUNT = 4,
};

static struct sock_filter random_step(uint64_t *seed, uint64_t steps_left)
{
    static const uint16_t tests[] = {BPF_JEQ, BPF_JGT, BPF_JGE, BPF_JSET};
    uint32_t small = (uint32_t)random_below(seed, 8);
    uint8_t if_true = (uint8_t)random_below(seed, steps_left);
    uint8_t if_false = (uint8_t)random_below(seed, steps_left);
    uint16_t test = tests[random_below(seed, 4)] | (random_below(seed, 2) ? BPF_X : BPF_K);
    struct sock_filter choices[] = {
        LOAD(args[2]),
        BPF_STMT(BPF_LDX | BPF_IMM, small),
        BPF_STMT(BPF_LDX | BPF_MEM, 0),
        BPF_STMT(BPF_ST, 0),
        BPF_STMT(BPF_ALU | BPF_AND | BPF_K, small),
        BPF_STMT(BPF_JMP | BPF_JA, if_true),
        BPF_JUMP(BPF_JMP | test, small, if_true, if_false),
        BPF_JUMP(BPF_JMP | test, small, if_true, if_false),
        RETURN(small % 2 ? SECCOMP_RET_ALLOW : SECCOMP_RET_ERRNO | EPERM),
    };
    return choices[random_below(seed, ARRAY_LENGTH(choices))];
}

static bool kernel_allows(const struct sock_fprog *filter, struct bpf_call call)
{
    pid_t child = fork();
    if (child == 0) {
        if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
            prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, filter) != 0)
            _exit(2);
        _exit(syscall(call.number, 0, 0, (long)call.third_argument) < 0);
    }
    int status = -1;
    waitpid(child, &status, 0);
    assert_true(WIFEXITED(status) && WEXITSTATUS(status) < 2);
    return WEXITSTATUS(status) == 0;
}

static void agrees_with_the_kernel(void **state)
{
    (void)state;
    uint64_t seed = random_seed();
    for (int round = 0; round < 300; round++) {
        struct sock_filter steps[STEP_COUNT] = {
            LOAD(nr),
            BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_getppid, 1, 0),
            RETURN(SECCOMP_RET_ALLOW),
            BPF_STMT(BPF_ST, 0),
            [STEP_COUNT - 1] = RETURN(SECCOMP_RET_ALLOW),
        };
        for (size_t i = PROLOGUE_COUNT; i < STEP_COUNT - 1; i++)
            steps[i] = random_step(&seed, STEP_COUNT - 1 - i);
        struct sock_fprog filter = {STEP_COUNT, steps};
        struct bpf_call call = {SYS_getppid, 1 + (uint32_t)random_below(&seed, 7)};
        assert_int_equal(bpf_allows(&filter, call), kernel_allows(&filter, call));
    }
}

static void refuses_what_it_cannot_know(void **state)
{
    (void)state;
    struct sock_filter loads[] = {LOAD(args[0]), LOAD(args[2]), LOAD(instruction_pointer)};
    for (size_t i = 0; i < ARRAY_LENGTH(loads); i++) {
        struct sock_filter steps[] = {loads[i], RETURN(SECCOMP_RET_ALLOW)};
        assert_false(bpf_allows(&(struct sock_fprog){2, steps}, (struct bpf_call){SYS_read, 0}));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(agrees_with_the_kernel),
        cmocka_unit_test(refuses_what_it_cannot_know),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
