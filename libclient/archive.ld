/* For libtcm.a: all code in one section between two symbols, so that the profiler can tell libtcm's
 * frames from those of the program that it is linked into. Likewise its variables, for the layout
 * descriptor, under the names that the linker gives those of a shared library. */
SECTIONS {
    .text : {
        HIDDEN(archive_code_start = .);
        *(.text.hot .text.hot.*) *(.text .text.*)
        HIDDEN(archive_code_end = .);
    }
    .bss : {
        HIDDEN(__bss_start = .);
        *(.bss .bss.*)
        HIDDEN(_end = .);
    }
}
