#include "tools/tcmctl/heap/names/globals.h"

#include "tools/tcmctl/heap/source/module.h"
#include "tools/tcmctl/symbols/demangle.h"

#include <inttypes.h>

enum {
    MAX_GAP_BYTES = 512
};

/* With no symbol to give its bounds, an array is a row of pointers to objects of one size. */
static bool continues_array(const struct inventory *inventory, const struct pointer *last,
                            const struct pointer *next)
{
    return last->at && next->at - last->at <= MAX_GAP_BYTES &&
           inventory_usable_bytes(inventory, &last->target) ==
               inventory_usable_bytes(inventory, &next->target);
}

uint64_t globals_start_of(struct globals *globals, const struct inventory *inventory,
                          const struct pointer *pointer)
{
    struct module *module = pointer->at ? module_at(inventory->image, pointer->at) : NULL;
    if (!module)
        return 0;
    const struct symbol *symbol = module_symbol_at(inventory->image, module, pointer->at);
    if (symbol)
        globals->start = module->bias + symbol->address;
    else if (!continues_array(inventory, &globals->last, pointer))
        globals->start = pointer->at;
    globals->last = symbol ? (struct pointer){0} : *pointer;
    return globals->start;
}

char *globals_name(struct image *image, uint64_t start)
{
    struct module *module = module_at(image, start);
    if (!module)
        return must(strdup("a global"));
    const struct symbol *symbol = module_symbol_at(image, module, start);
    if (!symbol)
        return format_string("the global %s+0x%" PRIx64, module_name(module), start - module->bias);
    CLEANUP(cleanup_free) char *name = demangle_symbol(symbol->name);
    return format_string("the global %s", name);
}
