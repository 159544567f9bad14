/* Allocations that are freed together, such as the parts of a message. Zeroed, it is empty. */
#pragma once

#include <protobuf-c/protobuf-c.h>

struct arena {
    struct arena_piece *newest;
};

/* Zeroed, and never NULL. */
__attribute__((returns_nonnull)) void *arena_array(struct arena *arena, size_t count,
                                                   size_t item_bytes);
#define ARENA_ARRAY(arena, type, count) ((type *)arena_array(arena, count, sizeof(type)))

/* NULL for NULL. */
char *arena_string(struct arena *arena, const char *string);

/* An empty message, as in ARENA_MESSAGE(arena, Tcm__Stack, tcm__stack). */
#define ARENA_MESSAGE(arena, type, name) ((type *)arena_message(arena, &name##__descriptor))
__attribute__((returns_nonnull)) void *arena_message(struct arena *arena,
                                                     const ProtobufCMessageDescriptor *descriptor);

/* NULL if the bytes are no such message. */
void *arena_unpack(struct arena *arena, const ProtobufCMessageDescriptor *descriptor,
                   const uint8_t *bytes, size_t length);
uint8_t *arena_pack(struct arena *arena, const ProtobufCMessage *message, size_t *length);

/* A copy that shares nothing with the original. */
__attribute__((returns_nonnull)) void *arena_copy(struct arena *arena,
                                                  const ProtobufCMessage *message);

void arena_free(struct arena *arena);
