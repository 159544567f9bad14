# Turns one --help into Markdown. `command` is the command that it belongs to, if any.
# An indented line is an entry of a list, which roff.awk takes as "TERM\n: TEXT".

NR == 1 {
    print command ? "## " command : "# Synopsis"
    in_usage = 1
}

in_usage && sub(/^(Usage:)? +/, "") {
    print "`" $0 "`\n"
    next
}

in_usage {
    in_usage = 0
    if (!command)
        print "# Description"
}

# The list of commands, and the pointer to more help, give way to each command's own help.
!command && /^  [a-z]+  / {
    if (!has_commands++)
        print "# Commands"
}

has_commands || (command && /--help  /) {
    next
}

/^        / && !/^ +-/ {
    sub(/^ +/, "")
    print (has_text ? "" : ": ") $0
    has_text = 1
    next
}

/^  / {
    sub(/^ +/, "")
    if (!match($0, /^(-[a-zA-Z], )?--[a-z-]+(, --[a-z-]+)*( [A-Z][^ a-z]*( |$))?/))
        match($0, /^[^ ]+/)
    term = substr($0, 1, RLENGTH)
    text = substr($0, RLENGTH + 1)
    sub(/ +$/, "", term)
    sub(/^ +/, "", text)
    print "\n`" term "`"
    if ((has_text = text != ""))
        print ": " text
    next
}

{
    print
}
