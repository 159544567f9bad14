#include "common/arena.h"

#include "common/basics.h"

#include <stddef.h>
#include <string.h>

struct arena_piece {
    struct arena_piece *older;
    max_align_t content[];
};

void *arena_array(struct arena *arena, size_t count, size_t item_bytes)
{
    if (item_bytes && count > SIZE_MAX / 2 / item_bytes)
        out_of_memory();
    struct arena_piece *piece = must(calloc(1, sizeof *piece + count * item_bytes));
    piece->older = arena->newest;
    arena->newest = piece;
    return piece->content;
}

char *arena_string(struct arena *arena, const char *string)
{
    size_t bytes = string ? strlen(string) + 1 : 0;
    return string ? memcpy(arena_array(arena, bytes, 1), string, bytes) : NULL;
}

void *arena_message(struct arena *arena, const ProtobufCMessageDescriptor *descriptor)
{
    void *message = arena_array(arena, 1, descriptor->sizeof_message);
    protobuf_c_message_init(descriptor, message);
    return message;
}

static void *take(void *arena, size_t bytes)
{
    return arena_array(arena, bytes, 1);
}

static void keep(void *arena, void *pointer)
{
    (void)arena, (void)pointer;
}

void *arena_unpack(struct arena *arena, const ProtobufCMessageDescriptor *descriptor,
                   const uint8_t *bytes, size_t length)
{
    return protobuf_c_message_unpack(descriptor, &(ProtobufCAllocator){take, keep, arena}, length,
                                     bytes);
}

uint8_t *arena_pack(struct arena *arena, const ProtobufCMessage *message, size_t *length)
{
    uint8_t *bytes = arena_array(arena, protobuf_c_message_get_packed_size(message), 1);
    *length = protobuf_c_message_pack(message, bytes);
    return bytes;
}

void *arena_copy(struct arena *arena, const ProtobufCMessage *message)
{
    CLEANUP(arena_free) struct arena scratch = {0};
    size_t length;
    const uint8_t *bytes = arena_pack(&scratch, message, &length);
    return must(arena_unpack(arena, message->descriptor, bytes, length));
}

void arena_free(struct arena *arena)
{
    for (struct arena_piece *piece; (piece = arena->newest); free(piece))
        arena->newest = piece->older;
}
