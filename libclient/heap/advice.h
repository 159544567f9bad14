/* The program's own madvise on the heap's memory. Some advice stays with an address range, and must
 * not reach its next owner. A mapped block loses it by being unmapped; in the page heap it is noted
 * when it is given, and undone when the span is freed, or an object of a page or more.
 *
 * Threads: any; nothing here locks. */
#pragma once

#include "libclient/heap/terms.h"

/* Call before the program's advice goes to the kernel. Takes any range. */
void advice_note(uintptr_t start, size_t bytes, int advice);

/* For a range of the page heap that the program has given up: undoes what was noted. */
void advice_undo(uintptr_t start, size_t bytes);

/* The same for all that the program could have done unnoticed, which takes several system calls. */
void advice_undo_all(uintptr_t start, size_t bytes);

/* An object that has had advice has lost its tag in the page map, so that free notices it. For any
 * address without a tag: the class of the object that starts there, else 0. */
size_t advice_class_of(uintptr_t address);

/* For such an object, as it is freed: undoes the advice, and puts the tag back. */
void advice_undo_object(uintptr_t address, size_t class_id);
