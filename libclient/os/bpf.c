#include "libclient/os/bpf.h"

#include <linux/audit.h>
#include <linux/seccomp.h>
#include <stddef.h>

#if defined(__x86_64__)
#define OWN_ARCHITECTURE AUDIT_ARCH_X86_64
#elif defined(__AARCH64EL__)
#define OWN_ARCHITECTURE AUDIT_ARCH_AARCH64
#else
#define OWN_ARCHITECTURE 0
#endif

struct machine {
    uint32_t a;
    uint32_t x;
    uint32_t memory[BPF_MEMWORDS];
};

static bool read_call(struct bpf_call call, uint32_t offset, uint32_t *word)
{
    switch (offset) {
    case offsetof(struct seccomp_data, nr):
        *word = (uint32_t)call.number;
        return true;
    case offsetof(struct seccomp_data, arch):
        *word = OWN_ARCHITECTURE;
        return true;
    case offsetof(struct seccomp_data, args[2]):
        *word = call.third_argument;
        return call.third_argument != 0;
    case offsetof(struct seccomp_data, args[2]) + sizeof(uint32_t):
        *word = 0;
        return call.third_argument != 0;
    default:
        return false;
    }
}

static bool load(struct machine *machine, struct sock_filter step, struct bpf_call call)
{
    uint32_t *target = BPF_CLASS(step.code) == BPF_LD ? &machine->a : &machine->x;
    switch (BPF_MODE(step.code)) {
    case BPF_IMM:
        *target = step.k;
        return true;
    case BPF_MEM:
        *target = machine->memory[step.k % BPF_MEMWORDS];
        return true;
    case BPF_ABS:
        return read_call(call, step.k, target);
    default:
        return false;
    }
}

static uint32_t jump_length(struct sock_filter step, uint32_t a, uint32_t operand)
{
    switch (BPF_OP(step.code)) {
    case BPF_JEQ:
        return a == operand ? step.jt : step.jf;
    case BPF_JGT:
        return a > operand ? step.jt : step.jf;
    case BPF_JGE:
        return a >= operand ? step.jt : step.jf;
    case BPF_JSET:
        return a & operand ? step.jt : step.jf;
    default:
        return step.k;
    }
}

static bool lets_through(uint32_t verdict)
{
    uint32_t action = verdict & SECCOMP_RET_ACTION_FULL;
    return action == SECCOMP_RET_ALLOW || action == SECCOMP_RET_LOG;
}

bool bpf_allows(const struct sock_fprog *filter, struct bpf_call call)
{
    struct machine machine = {0};
    for (size_t next = 0; OWN_ARCHITECTURE && next < filter->len;) {
        struct sock_filter step = filter->filter[next++];
        uint32_t operand = BPF_SRC(step.code) == BPF_X ? machine.x : step.k;
        switch (BPF_CLASS(step.code)) {
        case BPF_LD:
        case BPF_LDX:
            if (!load(&machine, step, call))
                return false;
            break;
        case BPF_ST:
            machine.memory[step.k % BPF_MEMWORDS] = machine.a;
            break;
        case BPF_ALU:
            /* Filter compilers mask, and do no other arithmetic. */
            if (BPF_OP(step.code) != BPF_AND)
                return false;
            machine.a &= operand;
            break;
        case BPF_JMP:
            next += jump_length(step, machine.a, operand);
            break;
        case BPF_RET:
            return lets_through(BPF_RVAL(step.code) == BPF_A ? machine.a : step.k);
        default:
            return false;
        }
    }
    return false;
}
