/* The few messages of pprof's profile.proto that a heap profile needs, encoded directly. */
#include "tools/tcmctl/profile/formats.h"

#include "common/printable.h"

#include <string.h>
#define ZLIB_CONST
#include <zlib.h>

/* Field numbers, message by message. */
enum {
    PROFILE_SAMPLE_TYPE = 1,
    PROFILE_SAMPLE,
    PROFILE_MAPPING,
    PROFILE_LOCATION,
    PROFILE_FUNCTION,
    PROFILE_STRING,
    PROFILE_TIME_NS = 9,
    PROFILE_DURATION_NS,
    PROFILE_PERIOD_TYPE,
    PROFILE_PERIOD,
    PROFILE_COMMENT,
    PROFILE_DEFAULT_SAMPLE_TYPE,
    VALUE_TYPE_TYPE = 1,
    VALUE_TYPE_UNIT,
    SAMPLE_LOCATION_IDS = 1,
    SAMPLE_VALUES,
    MAPPING_ID = 1,
    MAPPING_START,
    MAPPING_LIMIT,
    MAPPING_OFFSET,
    MAPPING_FILE,
    MAPPING_BUILD_ID,
    MAPPING_HAS_FUNCTIONS,
    MAPPING_HAS_FILE_NAMES,
    MAPPING_HAS_LINE_NUMBERS,
    MAPPING_HAS_INLINE_FRAMES,
    LOCATION_ID = 1,
    LOCATION_MAPPING_ID,
    LOCATION_ADDRESS,
    LOCATION_LINE,
    LINE_FUNCTION_ID = 1,
    LINE_NUMBER,
    FUNCTION_ID = 1,
    FUNCTION_NAME,
    FUNCTION_FILE = 4,
};

enum {
    WIRE_LENGTH_DELIMITED = 2,
    GZIP_WINDOW_BITS = 15 + 16,
    NS_PER_MS = 1000000,
};

struct message {
    uint8_t *data;
    size_t length;
    size_t capacity;
};

struct encoder {
    struct message profile;
    uint64_t string_count;
    struct word_map function_ids;
};

static void add_raw(struct message *message, const void *data, size_t bytes)
{
    if (message->length + bytes >= message->capacity) {
        message->capacity = 2 * (message->length + bytes) + 64;
        message->data = must(realloc(message->data, message->capacity));
    }
    if (bytes > 0)
        memcpy(message->data + message->length, data, bytes);
    message->length += bytes;
}

static void add_varint(struct message *message, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        add_raw(message, &(uint8_t){(uint8_t)(value | 0x80)}, 1);
    add_raw(message, &(uint8_t){(uint8_t)value}, 1);
}

static void add_number(struct message *message, unsigned field, uint64_t value)
{
    add_varint(message, field << 3);
    add_varint(message, value);
}

static void add_bytes(struct message *message, unsigned field, const void *data, size_t bytes)
{
    add_varint(message, field << 3 | WIRE_LENGTH_DELIMITED);
    add_varint(message, bytes);
    add_raw(message, data, bytes);
}

/* Empties `part`. */
static void add_message(struct message *message, unsigned field, struct message *part)
{
    add_bytes(message, field, part->data, part->length);
    free(part->data);
    *part = (struct message){0};
}

/* Returns the string's index in the table. */
static uint64_t add_string(struct encoder *encoder, const char *string)
{
    add_bytes(&encoder->profile, PROFILE_STRING, string, strlen(string));
    return encoder->string_count++;
}

/* Returns the index of the type's name. */
static uint64_t add_value_type(struct encoder *encoder, unsigned field, const char *type,
                               const char *unit)
{
    struct message value_type = {0};
    uint64_t type_index = add_string(encoder, type);
    add_number(&value_type, VALUE_TYPE_TYPE, type_index);
    add_number(&value_type, VALUE_TYPE_UNIT, add_string(encoder, unit));
    add_message(&encoder->profile, field, &value_type);
    return type_index;
}

static void add_heading(struct encoder *encoder, const struct profile *profile)
{
    add_string(encoder, "");
    add_value_type(encoder, PROFILE_SAMPLE_TYPE, "alloc_objects", "count");
    uint64_t allocated = add_value_type(encoder, PROFILE_SAMPLE_TYPE, "alloc_space", "bytes");
    add_value_type(encoder, PROFILE_SAMPLE_TYPE, "inuse_objects", "count");
    uint64_t live = add_value_type(encoder, PROFILE_SAMPLE_TYPE, "inuse_space", "bytes");
    add_number(&encoder->profile, PROFILE_DEFAULT_SAMPLE_TYPE,
               profile->of_allocations ? allocated : live);
    add_value_type(encoder, PROFILE_PERIOD_TYPE, "space", "bytes");
    add_number(&encoder->profile, PROFILE_PERIOD, profile->capture->state.interval_bytes);
    add_number(&encoder->profile, PROFILE_TIME_NS,
               (unix_time_ms() - profile->duration_ms) * NS_PER_MS);
    add_number(&encoder->profile, PROFILE_DURATION_NS, profile->duration_ms * NS_PER_MS);
    for (size_t i = 0; i < profile->caption_count; i++)
        add_number(&encoder->profile, PROFILE_COMMENT, add_string(encoder, profile->captions[i]));
}

/* An id is the index in the profile's own array, plus one. */
static void add_sample(struct encoder *encoder, const struct profile *profile,
                       const struct trace *trace)
{
    struct message ids = {0};
    for (size_t i = 0; i < trace->depth; i++)
        if (!trace->locations[i]->is_inlined)
            add_varint(&ids, (uint64_t)(trace->locations[i] - profile->locations) + 1);
    struct message values = {0};
    add_varint(&values, trace->stack->allocated_objects);
    add_varint(&values, trace->stack->allocated_bytes);
    add_varint(&values, trace->stack->live_objects);
    add_varint(&values, trace->stack->live_bytes);

    struct message sample = {0};
    add_message(&sample, SAMPLE_LOCATION_IDS, &ids);
    add_message(&sample, SAMPLE_VALUES, &values);
    add_message(&encoder->profile, PROFILE_SAMPLE, &sample);
}

static void add_mapping(struct encoder *encoder, uint64_t id, const struct mapped_module *module,
                        bool has_lines)
{
    CLEANUP(cleanup_free) char *path = printable(module->mapping->path);
    struct message mapping = {0};
    add_number(&mapping, MAPPING_ID, id);
    add_number(&mapping, MAPPING_START, module->mapping->start);
    add_number(&mapping, MAPPING_LIMIT, module->mapping->end);
    add_number(&mapping, MAPPING_OFFSET, module->mapping->offset);
    add_number(&mapping, MAPPING_FILE, add_string(encoder, path));
    add_number(&mapping, MAPPING_BUILD_ID, add_string(encoder, module->build_id));
    add_number(&mapping, MAPPING_HAS_FUNCTIONS, true);
    add_number(&mapping, MAPPING_HAS_FILE_NAMES, has_lines);
    add_number(&mapping, MAPPING_HAS_LINE_NUMBERS, has_lines);
    add_number(&mapping, MAPPING_HAS_INLINE_FRAMES, has_lines);
    add_message(&encoder->profile, PROFILE_MAPPING, &mapping);
}

/* To pprof, a function has one file. */
static uint64_t function_id(struct encoder *encoder, const struct location *own)
{
    const char *file = own->file ?: "";
    uint64_t *id = word_map_at(&encoder->function_ids,
                               hash_bytes(file, strlen(file)) + (uintptr_t)own->function);
    if (*id == 0) {
        struct message function = {0};
        add_number(&function, FUNCTION_ID, *id = encoder->function_ids.count);
        add_number(&function, FUNCTION_NAME, add_string(encoder, own->function->name));
        add_number(&function, FUNCTION_FILE, *file ? add_string(encoder, file) : 0);
        add_message(&encoder->profile, PROFILE_FUNCTION, &function);
    }
    return *id;
}

/* To pprof, a location is an address, with a line for each function there. */
static void add_locations(struct encoder *encoder, const struct profile *profile)
{
    CLEANUP(cleanup_free) bool *has_lines = array_new(profile->capture->mappings.count, 1);
    struct message location = {0};
    for (size_t i = 0; i < profile->location_count; i++) {
        const struct location *own = &profile->locations[i];
        struct message line = {0};
        add_number(&line, LINE_FUNCTION_ID, function_id(encoder, own));
        add_number(&line, LINE_NUMBER, own->line);
        add_message(&location, LOCATION_LINE, &line);
        if (own->is_inlined)
            continue;
        add_number(&location, LOCATION_ID, i + 1);
        add_number(&location, LOCATION_ADDRESS, own->address);
        if (own->module) {
            size_t index = (size_t)(own->module - profile->modules);
            add_number(&location, LOCATION_MAPPING_ID, index + 1);
            has_lines[index] |= own->file != NULL;
        }
        add_message(&encoder->profile, PROFILE_LOCATION, &location);
    }
    free(location.data);
    for (size_t i = 0; i < profile->capture->mappings.count; i++)
        if (profile->modules[i].build_id)
            add_mapping(encoder, i + 1, &profile->modules[i], has_lines[i]);
}

static void write_gzipped(const struct message *message, FILE *file)
{
    z_stream stream = {.next_in = message->data, .avail_in = (uInt)message->length};
    if (deflateInit2(&stream, Z_DEFAULT_COMPRESSION, Z_DEFLATED, GZIP_WINDOW_BITS, MAX_MEM_LEVEL,
                     Z_DEFAULT_STRATEGY) != Z_OK)
        out_of_memory();
    for (int status = Z_OK; status == Z_OK;) {
        uint8_t chunk[16384];
        stream.next_out = chunk;
        stream.avail_out = sizeof chunk;
        status = deflate(&stream, Z_FINISH);
        fwrite(chunk, 1, sizeof chunk - stream.avail_out, file);
    }
    deflateEnd(&stream);
}

void format_pprof(const struct profile *profile, FILE *file)
{
    struct encoder encoder = {0};
    add_heading(&encoder, profile);
    for (size_t i = 0; i < profile->trace_count; i++)
        add_sample(&encoder, profile, &profile->traces[i]);
    add_locations(&encoder, profile);
    write_gzipped(&encoder.profile, file);
    free(encoder.profile.data);
    word_map_free(&encoder.function_ids);
}
