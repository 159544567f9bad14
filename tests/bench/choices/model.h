#pragma once

#include <stddef.h>

void *model_malloc(size_t size);
void model_free(void *object);
