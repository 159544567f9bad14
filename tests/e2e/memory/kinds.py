"""The kinds of memory fault that libtcm must not have, and the sizes at which each is tried.

Run as a program, it prints the runs for a machine that has no pytest, one a line:
RELEASE_DELAY PROGRAM CASE COMPANY BYTES...
"""

import dataclasses

KIB, MIB = 1 << 10, 1 << 20

OBJECTS = (16, 200, 3000, 32 * KIB, 256 * KIB)
BLOCKS = (300 * KIB, MIB, 8 * MIB, 31 * MIB)
GIANTS = (32 * MIB, 70 * MIB)
LARGE = (256 * KIB, *BLOCKS, *GIANTS)
WITH_HUGE_PAGES = (4 * MIB, 8 * MIB, 31 * MIB, *GIANTS)
SURVIVORS = (16, 200, 1000, 3000, 10_000, 24 * KIB, 64 * KIB)
# Each is a size and an alignment.
ALIGNED = ((16, 64), (200, 4 * KIB), (4 * KIB, 64 * KIB), (16 * KIB, 16 * KIB),
           (64 * KIB, 64 * KIB), (256 * KIB, 32 * KIB), (300 * KIB, 256 * KIB), (MIB, MIB),
           (2 * MIB, 2 * MIB), (32 * MIB, 2 * MIB))

COMPANIES = ("alone", "threaded")
# Values of release_delay_ms. With NEVER, time cannot do the work of what is under test.
DEFAULT, SHORT, NEVER = "default", "100", "-1"


@dataclasses.dataclass(frozen=True)
class Kind:
    program: str
    case: str
    sizes: tuple
    release_delay: str = DEFAULT
    # glibc's malloc meets the bound from this size up; None if the rule goes beyond glibc.
    glibc_from: "int | None" = 0
    needs_root: bool = False

    def runs(self, least_bytes=0, companies=COMPANIES):
        """What follows the case's name on each command line."""
        sizes = [size if isinstance(size, tuple) else (size,) for size in self.sizes]
        return [(company, *size) for size in sizes if size[0] >= least_bytes
                for company in companies]


KINDS = [
    Kind("sparse", "calloc_is_only_read", (32 * KIB, 100 * KIB, *LARGE), glibc_from=256 * KIB),
    Kind("sparse", "sparse_calloc_is_reused", (128 * KIB, *LARGE), glibc_from=8 * MIB),
    Kind("sparse", "sparse_calloc_is_read_and_reused", LARGE, glibc_from=32 * MIB),
    Kind("sparse", "stacks_come_from_calloc", (32 * KIB, 64 * KIB, 128 * KIB, *LARGE),
         glibc_from=128 * KIB),
    Kind("sparse", "untouched_malloc_follows_dense_ones", (32 * KIB, *LARGE)),
    Kind("sparse", "untouched_objects_follow_dense_ones", (64, 1000, 4 * KIB), glibc_from=None),
    Kind("growth", "sparse_tables_grow", (*WITH_HUGE_PAGES, 512 * MIB)),
    Kind("growth", "dense_columns_grow", (200, 3000, 32 * KIB, *LARGE)),
    Kind("survivors", "survivors_are_trimmed", SURVIVORS, NEVER),
    Kind("survivors", "survivors_are_left_idle", SURVIVORS, glibc_from=None),
    Kind("survivors", "huge_pages_are_split", (*OBJECTS, 300 * KIB, MIB), SHORT, glibc_from=None,
         needs_root=True),
    Kind("mappings", "address_space_comes_back", (32 * KIB, *LARGE), SHORT),
    Kind("mappings", "repeated_bursts_leave_room_under_a_limit", (MIB, 7 * MIB, 150 * MIB)),
    Kind("mappings", "commit_charge_comes_back", LARGE, SHORT),
    Kind("mappings", "freed_giant_makes_room_for_a_mapping", (*GIANTS, 200 * MIB)),
    Kind("mappings", "giant_is_reloaded_a_little_larger", GIANTS),
    Kind("mappings", "many_giants_take_few_mappings", (*GIANTS, 33 * MIB + 5000)),
    Kind("locked", "tiny_process_locks_itself", (*OBJECTS, 300 * KIB, MIB)),
    Kind("locked", "locked_burst_is_given_back", (64, 3000, *LARGE), SHORT, glibc_from=3000,
         needs_root=True),
    Kind("locked", "locking_does_not_bring_a_burst_back", (3000, *LARGE), SHORT, needs_root=True),
    Kind("advice", "dontfork_ends_with_the_block", LARGE),
    Kind("advice", "wipeonfork_ends_with_the_block", LARGE),
    Kind("advice", "dontdump_ends_with_the_block", LARGE),
    Kind("advice", "hugepage_ends_with_the_block", (MIB, *WITH_HUGE_PAGES), SHORT),
    Kind("advice", "own_hugepage_works", WITH_HUGE_PAGES),
    Kind("advice", "own_collapse_works", WITH_HUGE_PAGES),
    Kind("aligned", "aligned_blocks_churn", ALIGNED, glibc_from=64 * KIB),
    Kind("forks", "fork_leaves_the_threads_caches_alone", (16, 1000, 32 * KIB)),
    Kind("forks", "prefork_worker_starts_small", (*OBJECTS, MIB, 32 * MIB)),
]

if __name__ == "__main__":
    for kind in KINDS:
        for run in kind.runs():
            print(kind.release_delay, kind.program, kind.case, *run)
