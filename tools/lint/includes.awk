# Checks that includes point one way. The arguments are C files, named from the project's root.
#
# proto/ knows nobody. Every other folder knows only itself and proto/, and tests/ knows all.
# Inside libclient/, a layer knows itself and those below it. Everyone may include tcm.h.

BEGIN {
    LAYERS = "checking compat api agent profile heap os"
    layer_count = split(LAYERS, layers, " ")
    for (i = 1; i <= layer_count; i++)
        depth[layers[i]] = i
    split("proto libclient daemon tools tests", folders, " ")
    for (i in folders)
        is_folder[folders[i]] = 1
}

function refuse(reason) {
    printf "%s:%d: includes %s, but %s\n", FILENAME, FNR, header, reason
    status = 1
}

FILENAME !~ /^tests\// && /^[ \t]*#[ \t]*include[ \t]*["<]/ {
    split($0, quoted, /["<>]/)
    header = quoted[2]
    split(FILENAME, from, "/")
    split(header, to, "/")

    if (header ~ /(^|\/)\.\.?\//)
        refuse("includes are spelt from the project's root")
    else if (!(to[1] in is_folder) || to[1] == "proto" || header == "libclient/include/tcm.h")
        next
    else if (to[1] != from[1])
        refuse(from[1] "/ knows " (from[1] == "proto" ? "nobody" : "only proto/"))
    else if (from[1] != "libclient")
        next
    else if (!(from[2] in depth) || !(to[2] in depth))
        refuse("one of the two is in none of libclient's layers (" LAYERS ")")
    else if (depth[to[2]] < depth[from[2]])
        refuse(to[2] "/ is above " from[2] "/ (from the top: " LAYERS ")")
}

END {
    exit status
}
