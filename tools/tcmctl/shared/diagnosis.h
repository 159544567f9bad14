/* Answers "leak, fragmentation or cache?" from one process's figures and their history. */
#pragma once

#include "common/report.h"

#include <jansson.h>

/* {"verdict", "summary", "leak", "fragmentation", "cache", "outside_heap"}. Each of the last four
 * is {"found", "bytes", "text"}. The verdict is the name of the largest one found, or "in_use". */
json_t *diagnosis_describe(const Tcm__Process *process);

/* Each question with its answer, as an array of strings. */
json_t *diagnosis_answers(const json_t *diagnosis);
