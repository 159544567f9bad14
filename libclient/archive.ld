/* For libtcm.a: all code in one section between two symbols, so that the profiler can tell libtcm's
 * frames from those of the program that it is linked into. */
SECTIONS {
    .text : {
        HIDDEN(archive_code_start = .);
        *(.text.hot .text.hot.*) *(.text .text.*)
        HIDDEN(archive_code_end = .);
    }
}
