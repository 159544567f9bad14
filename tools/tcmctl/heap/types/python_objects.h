/* Reads the strings, dictionaries and classes of a CPython from 3.11 to 3.13, on x86-64. */
#pragma once

#include "tools/tcmctl/heap/source/image.h"

/* Byte offsets. */
enum {
    PYTHON_OBJECT_CLASS = 8,
    PYTHON_CLASS_NAME = 24,
    PYTHON_CLASS_BASIC_BYTES = 32,
    PYTHON_CLASS_FLAGS = 168,
    PYTHON_DICT_TABLE = 32,
    PYTHON_DICT_VALUES = 40,
    PYTHON_MODULE_DICT = 16,
};

#define PYTHON_HAS_MANAGED_WEAK_LIST (1ULL << 3)
#define PYTHON_HAS_MANAGED_DICT (1ULL << 4)
#define PYTHON_IS_HEAP_CLASS (1ULL << 9)
#define PYTHON_IS_COLLECTED (1ULL << 14)
#define PYTHON_IS_LIST (1ULL << 25)
#define PYTHON_IS_STRING (1ULL << 28)
#define PYTHON_IS_DICT (1ULL << 29)

struct python {
    struct image *image;
    uint64_t class_of_classes;
    unsigned minor_version;
};

/* False if the process is no such Python. It warns of one that cannot be read. */
bool python_open(struct python *python, struct image *image);

bool python_is_class(const struct python *python, uint64_t address);

/* Of the object's class. */
uint64_t python_flags_of(const struct python *python, uint64_t object);

/* Whether it is the built-in class of that name, or takes its layout from that. */
bool python_derives_from(const struct python *python, uint64_t class, const char *name);

/* "dict", "module.Class" or "module.Outer.Inner". For the caller to free. */
char *python_class_name(const struct python *python, uint64_t class);

/* Copies a str as UTF-8, cut to fit. False if the object is none. */
bool python_string(const struct python *python, uint64_t object, char *buffer, size_t capacity);

/* Gives a dict's entries one by one, from an `index` of 0. False after the last. */
bool python_next_entry(const struct python *python, uint64_t dict, uint64_t *index, uint64_t *key,
                       uint64_t *value);

/* Copies the str that a dict has under that key. False if there is none. */
bool python_string_under(const struct python *python, uint64_t dict, const char *key, char *buffer,
                         size_t capacity);
