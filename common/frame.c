#include "common/frame.h"

#include <stdbool.h>

static bool is_sound(const ProtobufCMessage *message);

static bool children_are_sound(const ProtobufCMessage *message,
                               const ProtobufCFieldDescriptor *field)
{
    const char *base = (const char *)message;
    const void *quantifier = base + field->quantifier_offset;
    ProtobufCMessage *const *children = (const void *)(base + field->offset);
    size_t count = 1;
    if (field->label == PROTOBUF_C_LABEL_REPEATED) {
        count = *(const size_t *)quantifier;
        children = *(ProtobufCMessage * *const *)children;
    } else if (field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF) {
        count = *(const uint32_t *)quantifier == field->id;
    }
    for (size_t i = 0; i < count; i++)
        if (children[i] && !is_sound(children[i]))
            return false;
    return true;
}

static bool is_sound(const ProtobufCMessage *message)
{
    for (unsigned i = 0; i < message->n_unknown_fields; i++)
        if (message->unknown_fields[i].tag == 0)
            return false;
    const ProtobufCMessageDescriptor *descriptor = message->descriptor;
    for (unsigned i = 0; i < descriptor->n_fields; i++)
        if (descriptor->fields[i].type == PROTOBUF_C_TYPE_MESSAGE &&
            !children_are_sound(message, &descriptor->fields[i]))
            return false;
    return true;
}

Tcm__Frame *frame_decode(const uint8_t *body, size_t body_bytes)
{
    Tcm__Frame *frame = tcm__frame__unpack(NULL, body_bytes, body);
    if (frame && !is_sound(&frame->base)) {
        tcm__frame__free_unpacked(frame, NULL);
        return NULL;
    }
    return frame;
}
