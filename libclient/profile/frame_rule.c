#include "libclient/profile/frame_rule.h"

#include "libclient/profile/frame_table.h"

/* DWARF's register numbers. */
enum {
#if defined(__aarch64__)
    REGISTER_FP = 29,
    REGISTER_SP = 31,
#else
    REGISTER_FP = 6,
    REGISTER_SP = 7,
#endif
    MAX_REMEMBERED_COUNT = 4,
};

/* DW_CFA_*. The last three hold an operand in their low six bits. */
enum instruction {
    NOP = 0x00,
    ADVANCE_LOC1 = 0x02,
    ADVANCE_LOC2 = 0x03,
    ADVANCE_LOC4 = 0x04,
    OFFSET_EXTENDED = 0x05,
    RESTORE_EXTENDED = 0x06,
    UNDEFINED = 0x07,
    SAME_VALUE = 0x08,
    REGISTER = 0x09,
    REMEMBER_STATE = 0x0a,
    RESTORE_STATE = 0x0b,
    DEF_CFA = 0x0c,
    DEF_CFA_REGISTER = 0x0d,
    DEF_CFA_OFFSET = 0x0e,
    DEF_CFA_EXPRESSION = 0x0f,
    EXPRESSION = 0x10,
    OFFSET_EXTENDED_SF = 0x11,
    DEF_CFA_SF = 0x12,
    DEF_CFA_OFFSET_SF = 0x13,
    VAL_OFFSET = 0x14,
    VAL_OFFSET_SF = 0x15,
    VAL_EXPRESSION = 0x16,
    AARCH64_NEGATE_RA_STATE = 0x2d,
    GNU_ARGS_SIZE = 0x2e,
    ADVANCE_LOC = 0x40,
    OFFSET = 0x80,
    RESTORE = 0xc0,
};

/* DW_OP_* */
enum {
    OP_DEREF = 0x06,
    OP_BREG0 = 0x70,
    OP_BREG31 = 0x8f
};

struct place {
    enum frame_base base;
    bool is_indirect;
    int64_t offset;
};

struct row {
    struct place cfa;
    struct place return_address;
    struct place fp;
};

struct machine {
    const struct frame_entry *entry;
    uintptr_t address;
    struct row row;
    struct row initial_row;
    struct row remembered[MAX_REMEMBERED_COUNT];
    size_t remembered_count;
};

static enum frame_base base_of(uint64_t number)
{
    return number == REGISTER_SP   ? FRAME_BASE_SP
           : number == REGISTER_FP ? FRAME_BASE_FP
                                   : FRAME_BASE_NONE;
}

static void set_place(struct machine *machine, uint64_t number, struct place place)
{
    if (number == machine->entry->return_register)
        machine->row.return_address = place;
    else if (number == REGISTER_FP)
        machine->row.fp = place;
}

static void set_saved(struct machine *machine, uint64_t number, int64_t factored_offset)
{
    int64_t offset = factored_offset * machine->entry->data_factor;
    set_place(machine, number, (struct place){.base = FRAME_BASE_CFA, .offset = offset});
}

static void restore(struct machine *machine, uint64_t number)
{
    const struct row *initial = &machine->initial_row;
    set_place(machine, number, number == REGISTER_FP ? initial->fp : initial->return_address);
}

/* Understands "register + offset", and the value there: what signal frames and functions that
 * realign their stack use. */
static struct place read_expression(struct cursor *code)
{
    struct cursor expression = cursor_take(code, cursor_unsigned(code));
    uint64_t operation = cursor_fixed(&expression, 1);
    if (operation < OP_BREG0 || operation > OP_BREG31)
        return (struct place){0};
    struct place place = {.base = base_of(operation - OP_BREG0)};
    place.offset = cursor_signed(&expression);
    place.is_indirect = !cursor_is_done(&expression);
    bool is_known = !place.is_indirect || cursor_fixed(&expression, 1) == OP_DEREF;
    return is_known && cursor_is_done(&expression) ? place : (struct place){0};
}

/* The instructions whose first operand is a register to be restored. */
static bool describe_register(struct machine *machine, uint64_t instruction, struct cursor *code)
{
    uint64_t number = cursor_unsigned(code);
    switch (instruction) {
    case OFFSET_EXTENDED:
        set_saved(machine, number, (int64_t)cursor_unsigned(code));
        return true;
    case OFFSET_EXTENDED_SF:
        set_saved(machine, number, cursor_signed(code));
        return true;
    case RESTORE_EXTENDED:
        restore(machine, number);
        return true;
    case EXPRESSION:
        set_place(machine, number, read_expression(code));
        return true;
    case VAL_EXPRESSION:
        read_expression(code);
        break;
    case REGISTER:
    case VAL_OFFSET:
    case VAL_OFFSET_SF:
        cursor_unsigned(code);
        break;
    case UNDEFINED:
    case SAME_VALUE:
        break;
    default:
        return false;
    }
    set_place(machine, number, (struct place){0});
    return true;
}

/* False for what is not understood. */
static bool execute(struct machine *machine, uint64_t instruction, struct cursor *code)
{
    const struct frame_entry *entry = machine->entry;
    struct place *cfa = &machine->row.cfa;
    uint64_t operand = instruction & 0x3f;
    switch (instruction >= ADVANCE_LOC ? instruction - operand : instruction) {
    case ADVANCE_LOC:
        machine->address += operand * entry->code_factor;
        break;
    case ADVANCE_LOC1:
    case ADVANCE_LOC2:
    case ADVANCE_LOC4:
        machine->address += cursor_fixed(code, 1U << (operand - ADVANCE_LOC1)) * entry->code_factor;
        break;
    case OFFSET:
        set_saved(machine, operand, (int64_t)cursor_unsigned(code));
        break;
    case RESTORE:
        restore(machine, operand);
        break;
    case REMEMBER_STATE:
        if (machine->remembered_count == MAX_REMEMBERED_COUNT)
            return false;
        machine->remembered[machine->remembered_count++] = machine->row;
        break;
    case RESTORE_STATE:
        if (machine->remembered_count == 0)
            return false;
        machine->row = machine->remembered[--machine->remembered_count];
        break;
    case DEF_CFA:
    case DEF_CFA_SF:
    case DEF_CFA_REGISTER:
        cfa->base = base_of(cursor_unsigned(code));
        cfa->is_indirect = false;
        if (instruction == DEF_CFA)
            cfa->offset = (int64_t)cursor_unsigned(code);
        else if (instruction == DEF_CFA_SF)
            cfa->offset = cursor_signed(code) * entry->data_factor;
        break;
    case DEF_CFA_OFFSET:
        cfa->offset = (int64_t)cursor_unsigned(code);
        break;
    case DEF_CFA_OFFSET_SF:
        cfa->offset = cursor_signed(code) * entry->data_factor;
        break;
    case DEF_CFA_EXPRESSION:
        *cfa = read_expression(code);
        break;
    case GNU_ARGS_SIZE:
        cursor_unsigned(code);
        break;
    case NOP:
    case AARCH64_NEGATE_RA_STATE: /* signatures are stripped from every address anyway */
        break;
    default:
        return describe_register(machine, instruction, code);
    }
    return true;
}

static bool run_until(struct machine *machine, struct cursor code, uintptr_t address)
{
    while (!cursor_is_done(&code) && machine->address <= address)
        if (!execute(machine, cursor_fixed(&code, 1), &code))
            return false;
    return true;
}

/* AArch64 saves registers at the bottom of a frame. In a large one, that is far from the CFA, but
 * near the register that gives the CFA. */
static struct place from_nearest_base(struct place saved, struct place cfa)
{
    if (saved.base == FRAME_BASE_CFA && !cfa.is_indirect && -2 * saved.offset > cfa.offset)
        return (struct place){.base = cfa.base, .offset = cfa.offset + saved.offset};
    return saved;
}

/* The rule's fields are narrow on purpose; pack() checks that nothing was lost. */
#pragma GCC diagnostic ignored "-Wconversion"

static struct frame_rule pack(const struct row *row, bool is_signal_frame)
{
    const int64_t word_bytes = sizeof(uintptr_t);
    struct frame_rule rule = {
        .cfa_offset = row->cfa.offset,
        .return_offset = row->return_address.offset / word_bytes,
        .fp_offset = row->fp.offset / word_bytes,
        .cfa_base = row->cfa.base,
        .return_base = row->return_address.base,
        .fp_base = row->fp.base,
        .cfa_is_saved = row->cfa.is_indirect,
        .is_signal_frame = is_signal_frame,
    };
    bool is_exact = rule.cfa_offset == row->cfa.offset &&
                    rule.return_offset * word_bytes == row->return_address.offset &&
                    rule.fp_offset * word_bytes == row->fp.offset &&
                    !row->return_address.is_indirect && !row->fp.is_indirect;
    return is_exact ? rule : (struct frame_rule){0};
}

bool frame_rule_find(const uint8_t *header, uintptr_t address, struct frame_rule *rule)
{
    struct frame_entry entry;
    if (!frame_table_find(header, address, &entry))
        return false;
    struct machine machine = {.entry = &entry, .address = entry.start};
    bool is_understood = run_until(&machine, entry.common_code, address);
    machine.initial_row = machine.row;
    is_understood = is_understood && run_until(&machine, entry.code, address);
    machine.row.return_address = from_nearest_base(machine.row.return_address, machine.row.cfa);
    machine.row.fp = from_nearest_base(machine.row.fp, machine.row.cfa);
    *rule = is_understood ? pack(&machine.row, entry.is_signal_frame) : (struct frame_rule){0};
    return true;
}
