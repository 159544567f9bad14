#include "tools/tcmctl/heap/source/names.h"

#include "tools/tcmctl/symbols/demangle.h"
#include "tools/tcmctl/symbols/symbols.h"

#include <inttypes.h>

static const struct symbol *symbol_at(struct image *image, struct module *module, uint64_t address)
{
    if (!module->symbols && module_open_file(image, module))
        module->symbols =
            symbols_load(symbols_open_file(-1, module->file_path), -1, module->file_path);
    return module->symbols ? symbols_find(module->symbols, address - module->bias) : NULL;
}

char *names_of_address(struct image *image, struct module *module, uint64_t address)
{
    const struct symbol *symbol = symbol_at(image, module, address);
    uint64_t own_address = address - module->bias;
    if (!symbol)
        return format_string("%s+0x%" PRIx64, module_name(module), own_address);
    CLEANUP(cleanup_free) char *name = demangle_symbol(symbol->name);
    if (own_address == symbol->address)
        return format_string("%s (%s)", name, module_name(module));
    return format_string("%s+0x%" PRIx64 " (%s)", name, own_address - symbol->address,
                         module_name(module));
}

char *names_class_of_vtable(struct image *image, struct module *module, uint64_t address)
{
    const struct symbol *symbol = symbol_at(image, module, address);
    return symbol && strncmp(symbol->name, "_ZTV", strlen("_ZTV")) == 0
               ? demangle_type(symbol->name + strlen("_ZTV"))
               : NULL;
}
