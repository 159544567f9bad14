#include "tools/tcmctl/heap/types/hotspot.h"

#include "tools/tcmctl/heap/source/module.h"

enum {
    MAX_ROW_COUNT = 1 << 14,
    MAX_NAME_BYTES = 128,
};

static uint64_t exported(struct hotspot *vm, const struct module *jvm, const char *name)
{
    return image_word(vm->image, module_export(vm->image, jvm, name));
}

static bool read_name(struct hotspot *vm, uint64_t slot, char name[MAX_NAME_BYTES])
{
    return image_string(vm->image, image_word(vm->image, slot), name, MAX_NAME_BYTES);
}

static void add_place(struct hotspot *vm, const char *name, uint64_t place)
{
    *word_map_at(&vm->places, hash_bytes(name, strlen(name))) = place + 1;
}

static void read_fields(struct hotspot *vm, const struct module *jvm)
{
    uint64_t row = exported(vm, jvm, "gHotSpotVMStructs");
    uint64_t stride = exported(vm, jvm, "gHotSpotVMStructEntryArrayStride");
    uint64_t type_at = exported(vm, jvm, "gHotSpotVMStructEntryTypeNameOffset");
    uint64_t field_at = exported(vm, jvm, "gHotSpotVMStructEntryFieldNameOffset");
    uint64_t is_static_at = exported(vm, jvm, "gHotSpotVMStructEntryIsStaticOffset");
    uint64_t offset_at = exported(vm, jvm, "gHotSpotVMStructEntryOffsetOffset");
    uint64_t address_at = exported(vm, jvm, "gHotSpotVMStructEntryAddressOffset");
    char type[MAX_NAME_BYTES], field[MAX_NAME_BYTES];
    for (size_t i = 0; i < MAX_ROW_COUNT && read_name(vm, row + type_at, type);
         i++, row += stride) {
        read_name(vm, row + field_at, field);
        CLEANUP(cleanup_free) char *name = format_string("%s::%s", type, field);
        bool is_static = image_number(vm->image, row + is_static_at, 4);
        add_place(vm, name, image_word(vm->image, row + (is_static ? address_at : offset_at)));
    }
}

static void read_sizes(struct hotspot *vm, const struct module *jvm)
{
    uint64_t row = exported(vm, jvm, "gHotSpotVMTypes");
    uint64_t stride = exported(vm, jvm, "gHotSpotVMTypeEntryArrayStride");
    uint64_t type_at = exported(vm, jvm, "gHotSpotVMTypeEntryTypeNameOffset");
    uint64_t size_at = exported(vm, jvm, "gHotSpotVMTypeEntrySizeOffset");
    char type[MAX_NAME_BYTES];
    for (size_t i = 0; i < MAX_ROW_COUNT && read_name(vm, row + type_at, type); i++, row += stride)
        add_place(vm, type, image_word(vm->image, row + size_at));
}

bool hotspot_open(struct hotspot *vm, struct image *image)
{
    *vm = (struct hotspot){.image = image};
    vector_for_each(module, image->modules)
        if (strncmp(module_name(*module), "libjvm.so", strlen("libjvm.so")) == 0) {
            read_fields(vm, *module);
            read_sizes(vm, *module);
            return true;
        }
    return false;
}

void hotspot_close(struct hotspot *vm)
{
    word_map_free(&vm->places);
}

uint64_t hotspot_place(struct hotspot *vm, const char *name)
{
    uint64_t place = word_map_get(&vm->places, hash_bytes(name, strlen(name)));
    if (place == 0 && !vm->missing)
        vm->missing = name;
    return place ? place - 1 : 0;
}

uint64_t hotspot_word(struct hotspot *vm, uint64_t base, const char *name)
{
    return image_word(vm->image, base + hotspot_place(vm, name));
}

uint32_t hotspot_int(struct hotspot *vm, uint64_t base, const char *name)
{
    return (uint32_t)image_number(vm->image, base + hotspot_place(vm, name), 4);
}

uint8_t hotspot_flag(struct hotspot *vm, const char *name)
{
    uint64_t flag = hotspot_word(vm, 0, "JVMFlag::flags"), bytes = hotspot_place(vm, "JVMFlag");
    uint64_t name_at = hotspot_place(vm, "JVMFlag::_name");
    uint64_t count = MIN(hotspot_word(vm, 0, "JVMFlag::numFlags"), MAX_ROW_COUNT);
    char found[MAX_NAME_BYTES];
    for (; count > 0; count--, flag += bytes)
        if (read_name(vm, flag + name_at, found) && strcmp(found, name) == 0)
            return (uint8_t)image_number(vm->image, hotspot_word(vm, flag, "JVMFlag::_addr"), 1);
    return 0;
}
