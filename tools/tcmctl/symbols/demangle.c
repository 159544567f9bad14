#include "tools/tcmctl/symbols/demangle.h"

#include "common/basics.h"

#define HAVE_DECL_BASENAME 1
#include <setjmp.h>
#include <string.h>

#if __has_include(<libiberty/demangle.h>)
#include <libiberty/demangle.h>
#else
#include <demangle.h> /* as on RHEL */
#endif

#define ELLIPSIS "..."
enum {
    MAX_NAME_BYTES = 4096
};

typedef int demangler(const char *name, int options, demangle_callbackref take, void *context);

struct output {
    jmp_buf when_full;
    size_t length;
    char text[MAX_NAME_BYTES + sizeof ELLIPSIS];
};

/* A short name can expand exponentially. These demanglers hold nothing that a jump would leak. */
static void take(const char *piece, size_t bytes, void *context)
{
    struct output *output = context;
    size_t taken_bytes = MIN(bytes, MAX_NAME_BYTES - output->length);
    memcpy(output->text + output->length, piece, taken_bytes);
    output->length += taken_bytes;
    strcpy(output->text + output->length, taken_bytes < bytes ? ELLIPSIS : ""); // NOLINT
    if (taken_bytes < bytes)
        longjmp(output->when_full, 1);
}

/* NULL if the name is not of this kind. */
static char *try_demangler(demangler *run, const char *name, int options)
{
    static struct output output;
    output.length = 0;
    if (setjmp(output.when_full) == 0) {
        if (!run(name, options, take, &output) || output.length == 0)
            return NULL;
    }
    return must(strdup(output.text));
}

char *demangle_symbol(const char *name)
{
    char *bare = must(strndup(name, MIN(strcspn(name, "@"), MAX_NAME_BYTES)));
    char *readable = try_demangler(rust_demangle_callback, bare, DMGL_NO_OPTS);
    if (!readable && !(readable = try_demangler(cplus_demangle_v3_callback, bare, DMGL_ANSI)))
        return bare;
    free(bare);
    return readable;
}

char *demangle_type(const char *name)
{
    char *readable =
        try_demangler(cplus_demangle_v3_callback, name, DMGL_TYPES | DMGL_PARAMS | DMGL_ANSI);
    return readable ? readable : must(strndup(name, MAX_NAME_BYTES));
}
