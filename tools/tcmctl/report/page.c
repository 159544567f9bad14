#include "tools/tcmctl/report/page.h"

static const char style[] = {
#include "report/style.inc"
};

static const char script[] = {
#include "report/script.inc"
};

/* The policy lets the page load nothing, whatever its data holds. */
static const char head[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; img-src data:; "
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
    "<link rel=\"icon\" href=\"data:,\">\n<title>tcm</title>\n";

/* Only a '<' can end a script element or change how it is read, and JSON has one only in strings.
 */
static int write_escaped(const char *json, size_t length, void *file)
{
    for (size_t i = 0; i < length; i++)
        if (json[i] == '<')
            fputs("\\u003c", file);
        else
            fputc(json[i], file);
    return 0;
}

void page_write(const json_t *report, FILE *file)
{
    fprintf(file, "%s<style>\n%.*s</style>\n<body>\n", head, (int)sizeof style, style);
    fputs("<noscript>This report needs JavaScript, but no network. Save it, and open it in a "
          "browser.</noscript>\n<script id=\"data\" type=\"application/json\">",
          file);
    json_dump_callback(report, write_escaped, file, JSON_COMPACT);
    fprintf(file, "</script>\n<script>\n%.*s</script>\n", (int)sizeof script, script);
}
