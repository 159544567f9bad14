#include "tools/tcmctl/shared/program.h"

#include "proto/layout.h"
#include "tools/tcmctl/shared/command.h"

#include <fcntl.h>
#include <gelf.h>
#include <link.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>

extern const ElfW(Ehdr) __ehdr_start;

static bool defines_malloc(Elf *elf, Elf_Scn *section, const GElf_Shdr *header)
{
    Elf_Data *data = elf_getdata(section, NULL);
    GElf_Sym symbol;
    for (int i = 0; data && gelf_getsym(data, i, &symbol); i++) {
        const char *name = elf_strptr(elf, header->sh_link, symbol.st_name);
        if (symbol.st_shndx != SHN_UNDEF && name && strcmp(name, "malloc") == 0)
            return true;
    }
    return false;
}

static bool holds_descriptor(Elf_Scn *section)
{
    const Elf_Data *data = elf_rawdata(section, NULL);
    return data && data->d_buf &&
           memmem(data->d_buf, data->d_size, LAYOUT_MAGIC, strlen(LAYOUT_MAGIC));
}

static void read_sections(Elf *elf, struct program *program)
{
    size_t names = 0;
    elf_getshdrstrndx(elf, &names);
    GElf_Shdr header;
    for (Elf_Scn *section = NULL;
         (section = elf_nextscn(elf, section)) && gelf_getshdr(section, &header);) {
        const char *name = elf_strptr(elf, names, header.sh_name) ?: "";
        program->is_go |= strcmp(name, ".go.buildinfo") == 0 || strcmp(name, ".gopclntab") == 0;
        if (header.sh_type == SHT_DYNSYM)
            program->has_malloc |= defines_malloc(elf, section, &header);
        if (header.sh_type == SHT_PROGBITS && header.sh_flags & SHF_WRITE)
            program->has_libtcm |= holds_descriptor(section);
    }
}

/* The loader names no interpreter either, but it does have a name as a library. */
static bool is_static(Elf *elf)
{
    GElf_Phdr segment;
    for (int i = 0; gelf_getphdr(elf, i, &segment); i++) {
        if (segment.p_type == PT_INTERP)
            return false;
        Elf_Data *data =
            segment.p_type == PT_DYNAMIC
                ? elf_getdata_rawchunk(elf, (int64_t)segment.p_offset, segment.p_filesz, ELF_T_DYN)
                : NULL;
        GElf_Dyn entry;
        for (int j = 0; data && gelf_getdyn(data, j, &entry); j++)
            if (entry.d_tag == DT_SONAME)
                return false;
    }
    return true;
}

struct program program_examine(const char *path)
{
    struct program program = {0};
    CLEANUP(cleanup_close) int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    elf_version(EV_CURRENT);
    Elf *elf = fd < 0 ? NULL : elf_begin(fd, ELF_C_READ, NULL);
    GElf_Ehdr header;
    if (elf && gelf_getehdr(elf, &header)) {
        program.is_foreign = header.e_machine != __ehdr_start.e_machine ||
                             header.e_ident[EI_CLASS] != __ehdr_start.e_ident[EI_CLASS];
        program.is_static = is_static(elf);
        read_sections(elf, &program);
    }
    elf_end(elf);
    return program;
}

const char *program_obstacle(struct program program, bool gains_privileges)
{
    if (program.has_libtcm)
        return NULL;
    if (program.is_go)
        return "is a Go program, which keeps a heap of its own that libtcm cannot see; use Go's "
               "pprof";
    if (program.is_foreign)
        return "is built for another architecture than libtcm";
    if (program.is_static)
        return "is statically linked, so it cannot load libtcm; link it with libtcm.a";
    if (program.has_malloc)
        return "has a malloc built in, so libtcm gets only what that passes on; build it without "
               "one";
    if (gains_privileges)
        return "is set-id or has file capabilities, so the loader ignores LD_PRELOAD; link it "
               "with libtcm";
    return NULL;
}

/* For the caller to free; NULL if there is none. */
static char *find_on_path(const char *command)
{
    if (strchr(command, '/'))
        return must(strdup(command));
    CLEANUP(cleanup_free) char *directories = must(strdup(getenv("PATH") ?: "/bin:/usr/bin"));
    for (char *rest = directories, *directory; (directory = strsep(&rest, ":"));) {
        char *path = format_string("%s/%s", *directory ? directory : ".", command);
        struct stat file;
        if (stat(path, &file) == 0 && S_ISREG(file.st_mode) && access(path, X_OK) == 0)
            return path;
        free(path);
    }
    return NULL;
}

static bool would_gain_privileges(const char *path)
{
    struct stat file;
    return stat(path, &file) == 0 &&
           ((file.st_mode & S_ISUID && file.st_uid != getuid()) ||
            (file.st_mode & S_ISGID && file.st_gid != getgid()) ||
            (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0));
}

void program_warn_of_obstacle(const char *command)
{
    CLEANUP(cleanup_free) char *path = find_on_path(command);
    const char *obstacle =
        path ? program_obstacle(program_examine(path), would_gain_privileges(path)) : NULL;
    if (obstacle)
        command_fail("warning: %s %s", command, obstacle);
}
