/* The report as one HTML file that needs no other, and no network.
 *
 * The file is the style and the scripts of web/, and the report's data as JSON. content.h makes
 * that. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* A failure shows in the stream's error flag. */
void page_write(const json_t *report, FILE *file);
