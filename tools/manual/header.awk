# Turns a C header into Markdown: its opening comment, then each run of prototypes with the comment
# that stands before it.

/^\/\*/ {
    comment = ""
    in_comment = 1
}

in_comment {
    in_comment = !sub(/ *\*\/$/, "")
    sub(/^(\/\*| \*) ?/, "")
    comment = comment $0 "\n"
    if (!in_comment && !comment_count++)
        print comment
    next
}

/\);$/ {
    prototypes = prototypes "\n`" $0 "`\n"
    next
}

prototypes {
    print prototypes ": " comment
    prototypes = ""
}
