# Turns the Markdown that docs/ uses into man(7), so that `make install` needs no converter:
# headings, paragraphs, lists, tables, fenced code, "TERM\n: TEXT", code, bold, italics and links.
# A link to another page names that page in `docdir`.

function replace_all(text, old, new,    done, at) {
    while ((at = index(text, old))) {
        done = done substr(text, 1, at - 1) new
        text = substr(text, at + length(old))
    }
    return done text
}

function escape(text) {
    text = replace_all(replace_all(text, "\\", "\\e"), "-", "\\-")
    return replace_all(replace_all(text, "'", "\\(aq"), "~", "\\(ti")
}

function link(label, target) {
    sub(/#.*/, "", target)
    if (target == "")
        return label
    if (target !~ /:\/\//)
        target = docdir "/" target
    return label ~ /\.md`?$/ ? target : label " (" target ")"
}

function inline(text,    done, span, middle) {
    while (match(text, /\[[^][]*\]\([^ )]*\)/)) {
        span = substr(text, RSTART + 1, RLENGTH - 2)
        middle = index(span, "](")
        done = done substr(text, 1, RSTART - 1)
        text = substr(text, RSTART + RLENGTH)
        done = done link(substr(span, 1, middle - 1), substr(span, middle + 2))
    }
    text = escape(done text)
    done = ""
    while (match(text, /`[^`]+`|\*\*[^*]+\*\*|\*[A-Za-z][^*`]*[A-Za-z.]\*/)) {
        span = substr(text, RSTART, RLENGTH)
        done = done substr(text, 1, RSTART - 1) (span ~ /^(`|\*\*)/ ? "\\fB" : "\\fI")
        text = substr(text, RSTART + RLENGTH)
        gsub(span ~ /^`/ ? "`" : "[*`]", "", span)
        done = done span "\\fR"
    }
    return done text
}

function put(line) {
    print (line ~ /^\./ ? "\\&" : "") line
    is_under_heading = 0
}

function paragraph() {
    if (!is_under_heading)
        print ".PP"
}

# Prose is gathered until its block ends, since a span may cross lines. `opener` is its macro.
function flush() {
    if (prose != "") {
        if (opener)
            print opener
        else
            paragraph()
        put(inline(prose))
    }
    prose = opener = ""
}

# A row is a tagged paragraph, which reads better in 80 columns than a wide table does.
function row(line,    cells, count, i) {
    gsub(/^\| *| *\|$/, "", line)
    count = split(replace_all(line, "\\|", "\001"), cells, / *\| */)
    for (i = 1; i <= count; i++) {
        cells[i] = inline(replace_all(cells[i], "\001", "|"))
        if (!row_count)
            headings[i] = cells[i]
    }
    if (row_count++ < 2)
        return
    print ".TP"
    put(cells[1] == "" ? "\\&" : cells[1])
    for (i = 2; i <= count; i++)
        if (cells[i] != "") {
            if (i > 2)
                print ".br"
            put((count > 2 && headings[i] != "" ? headings[i] ": " : "") cells[i])
        }
}

/^ *```/ {
    flush()
    if ((in_code = !in_code))
        paragraph()
    print in_code ? ".RS 4\n.nf" : ".fi\n.RE"
    next
}

in_code {
    put(escape($0))
    next
}

/^\|/ {
    flush()
    row($0)
    next
}

{
    row_count = 0
}

/^ *$|^<!--|^!\[/ {
    flush()
    next
}

/^#+ / {
    flush()
    is_section = /^# /
    gsub(/^#+ |[`"]/, "")
    print (is_section ? ".SH \"" escape(toupper($0)) : ".SS \"" escape($0)) "\""
    is_under_heading = 1
    next
}

/^: / {
    opener = ".TP"
    flush()
    opener = "."
    $0 = substr($0, 3)
}

match($0, /^(-|[0-9]+\.) /) {
    marker = /^-/ ? "\\(bu 2" : $1 " 3"
    flush()
    opener = ".IP " marker
    sub(/^[^ ]+ /, "")
}

{
    sub(/^ +/, "")
    prose = prose (prose == "" ? "" : " ") $0
}

END {
    flush()
}
