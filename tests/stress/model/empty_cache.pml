/* The protocol by which one thread empties another's cache (libclient/heap/thread_cache.h), for one
 * list, an owner that pops and pushes for ever, and two reclaimers.
 *
 * Memory is as weak as AArch64's. The owner's stores wait in a buffer and leave it in any order,
 * but for those to one place and those that release. Its loads run in any order that their
 * dependencies allow. A reclaimer's stores land at once, since it unlocks before they matter.
 *
 * No object may be lost or held twice, and an array may not be touched once it has been freed.
 * Each mutant takes one precaution away; check.sh requires that spin then finds a failure. */

/* Chosen at run time, so that the verifier is compiled once. 0 is the real protocol. */
byte mutant;
#define NO_COMPILER_BARRIER 1 /* mutant */
#define LEAVING_DOES_NOT_RELEASE 2 /* mutant */
#define CEILING_STAYS_OPEN 3 /* mutant */
#define NO_FENCE 4 /* mutant */
#define READING_INSIDE_DOES_NOT_ACQUIRE 5 /* mutant */
#define NO_CHECK_OF_INSIDE 6 /* mutant */
#define NO_CHECK_OF_REQUEST 7 /* mutant */
#define CLAIM_THAT_NO_FULL_LIST_IS_TAKEN 8 /* mutant */
#define NO_REGISTRY_LOCK 9 /* mutant */
#define FENCE_COMES_BEFORE_CLOSING 10 /* mutant */

#define CAPACITY 2
#define OBJECT_COUNT 2
#define BUFFER_LENGTH 5
#define CLOSED_FLOOR (CAPACITY + 1)
#define JUNK OBJECT_COUNT

#define INSIDE 0
#define TOP 1
#define FLOOR 2
#define CEILING 3
#define SLOTS 4
byte memory[SLOTS + CAPACITY];

bool cache_locked, registry_locked;
bool is_asked_to_empty = true; /* a new cache is closed, and has no array */
bool has_array;

/* What the checks know, and the threads do not. */
#define CENTRAL 0
#define CACHE 1
#define PROGRAM 2
byte holder[OBJECT_COUNT];

typedef pending_store {
    byte place;
    byte value;
    bool releases
};
pending_store buffer[BUFFER_LENGTH];
byte buffered_count;
byte i; /* 0 between steps */

inline store(where, what, with_release) {
    d_step {
        buffered_count < BUFFER_LENGTH;
        buffer[buffered_count].place = where;
        buffer[buffered_count].value = what;
        buffer[buffered_count].releases = with_release;
        buffered_count++
    }
}

inline load(where, result) {
    d_step {
        assert(where < SLOTS || has_array);
        result = memory[where];
        for (i : 0 .. BUFFER_LENGTH - 1) {
            if
            :: i < buffered_count && buffer[i].place == where -> result = buffer[i].value
            :: else
            fi
        }
        i = 0
    }
}

#define DIFFERS(n, older) (n <= older || buffer[older].place != buffer[n].place)
#define MAY_LAND(n) (n < buffered_count && (n == 0 || !buffer[n].releases) && \
                     DIFFERS(n, 0) && DIFFERS(n, 1) && DIFFERS(n, 2) && DIFFERS(n, 3))

inline land(n) {
    d_step {
        MAY_LAND(n);
        assert(buffer[n].place < SLOTS || has_array);
        memory[buffer[n].place] = buffer[n].value;
        for (i : n .. BUFFER_LENGTH - 2) {
            buffer[i].place = buffer[i + 1].place;
            buffer[i].value = buffer[i + 1].value;
            buffer[i].releases = buffer[i + 1].releases
        }
        buffer[BUFFER_LENGTH - 1].place = 0;
        buffer[BUFFER_LENGTH - 1].value = 0;
        buffer[BUFFER_LENGTH - 1].releases = false;
        buffered_count--;
        i = 0
    }
}

proctype store_buffer() {
end:
    do
    :: land(0)
    :: land(1)
    :: land(2)
    :: land(3)
    :: land(4)
    od
}

inline lock(flag) {
    atomic { !flag -> flag = true }
}

inline move(which, from, to) {
    d_step {
        assert(which != JUNK && holder[which] == from);
        holder[which] = to
    }
}

/* thread_cache_empty, given the top that the caller has read. */
inline empty_cache(length) {
    do
    :: length > 0 -> length--; move(memory[SLOTS + length], CACHE, CENTRAL)
    :: else -> break
    od;
    atomic {
        assert(holder[0] != CACHE && holder[1] != CACHE);
        has_array = false;
        memory[SLOTS] = JUNK;
        memory[SLOTS + 1] = JUNK
    }
    memory[TOP] = 0
}

inline load_top_and(limit) {
    if
    :: load(TOP, top); load(limit, bound)
    :: load(limit, bound); load(TOP, top)
    fi
}

inline enter_and_load(limit) {
    if
    :: mutant == NO_COMPILER_BARRIER -> load_top_and(limit); store(INSIDE, true, false)
    :: else -> store(INSIDE, true, false); load_top_and(limit)
    fi
}

inline mark_outside() {
    if
    :: mutant == LEAVING_DOES_NOT_RELEASE -> store(INSIDE, false, false)
    :: else -> store(INSIDE, false, true)
    fi
}

inline pop() {
    enter_and_load(FLOOR);
    if
    :: top > bound ->
        if
        :: load(SLOTS + top - 1, object); store(TOP, top - 1, false)
        :: store(TOP, top - 1, false); load(SLOTS + top - 1, object)
        fi;
        move(object, CACHE, PROGRAM)
    :: else
    fi;
    mark_outside()
}

inline push() {
    enter_and_load(CEILING);
    if
    :: top < bound ->
        move(object, PROGRAM, CACHE);
        store(SLOTS + top, object, false);
        store(TOP, top + 1, false)
    :: else
    fi;
    mark_outside()
}

/* Honours a request, gets an array and an object, and opens the list. Unlocking drains the buffer,
 * and nobody else looks before that, so the model drains it first. */
inline slow_path() {
    lock(cache_locked);
    buffered_count == 0;
    atomic {
        if
        :: is_asked_to_empty -> top = memory[TOP]; empty_cache(top); is_asked_to_empty = false
        :: else
        fi;
        has_array = true;
        if
        :: holder[0] == CENTRAL -> holder[0] = PROGRAM
        :: holder[1] == CENTRAL -> holder[1] = PROGRAM
        :: else
        fi;
        memory[FLOOR] = 0;
        memory[CEILING] = CAPACITY;
        cache_locked = false
    }
}

proctype owner() {
    byte top, bound, object;
    do
    :: if
       :: pop()
       :: holder[0] == PROGRAM -> object = 0; push()
       :: holder[1] == PROGRAM -> object = 1; push()
       :: slow_path()
       fi;
       d_step { top = 0; bound = 0; object = 0 }
    od
}

inline close_list() {
    lock(cache_locked);
    memory[FLOOR] = CLOSED_FLOOR;
    if
    :: mutant == CEILING_STAYS_OPEN
    :: else -> memory[CEILING] = 0
    fi;
    atomic { is_asked_to_empty = true; cache_locked = false }
}

/* membarrier: at some point in its program, the owner has no store outstanding. */
inline fence_all_threads() {
    if
    :: mutant == NO_FENCE
    :: buffered_count == 0
    fi
}

inline take_if_safe() {
    lock(cache_locked);
    if
    :: mutant == READING_INSIDE_DOES_NOT_ACQUIRE -> length = memory[TOP]; is_inside = memory[INSIDE]
    :: else -> is_inside = memory[INSIDE]; length = memory[TOP]
    fi;
    if
    :: is_asked_to_empty && !is_inside -> empty_cache(length)
    :: mutant == NO_CHECK_OF_INSIDE && is_asked_to_empty -> empty_cache(length)
    :: mutant == NO_CHECK_OF_REQUEST && !is_inside -> empty_cache(length)
    :: mutant == CLAIM_THAT_NO_FULL_LIST_IS_TAKEN && is_asked_to_empty && !is_inside ->
        assert(length < CAPACITY)
    :: else
    fi;
    atomic { cache_locked = false; length = 0; is_inside = false }
}

proctype reclaimer() {
    byte length;
    bool is_inside;
    if
    :: mutant == NO_REGISTRY_LOCK
    :: else -> lock(registry_locked)
    fi;
    if
    :: mutant == FENCE_COMES_BEFORE_CLOSING -> fence_all_threads(); close_list()
    :: else -> close_list(); fence_all_threads()
    fi;
    take_if_safe();
    registry_locked = false
}

init {
    atomic {
        c_code { now.mutant = atoi(getenv("MUTANT")); };
        run store_buffer();
        run owner();
        run reclaimer();
        run reclaimer()
    }
}
