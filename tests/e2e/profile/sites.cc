// A threaded program with known call sites. Each line on stdin is "COMMAND NUMBER", and is echoed
// once it is done. It is built without frame pointers, as Debian's programs are.
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <map>
#include <string>
#include <thread>
#include <unistd.h>
#include <vector>

#define SITE __attribute__((noinline))
#define KEEP(value) __asm__ volatile("" : : "r"(value) : "memory")

static const size_t mib = 1 << 20;

namespace shop
{
template <typename Item> struct Shelf {
    SITE static void stock(size_t bytes)
    {
        for (size_t done = 0; done < bytes; done += sizeof(Item))
            KEEP(new Item);
    }
};

struct Tin {
    char contents[64];
};

SITE void keep_large(size_t bytes)
{
    for (size_t done = 0; done < bytes; done += mib)
        KEEP(calloc(1, mib));
}

SITE void keep_grown(size_t bytes)
{
    for (size_t done = 0; done < bytes; done += 8192)
        KEEP(realloc(realloc(malloc(100), 1000), 8192));
}

SITE void keep_aligned(size_t bytes)
{
    for (size_t done = 0; done < bytes; done += 512)
        KEEP(aligned_alloc(256, 512));
}

SITE void churn(size_t bytes)
{
    for (size_t done = 0; done < bytes; done += 1000)
        free(malloc(1000));
}

SITE void keep_in_thread(size_t bytes)
{
    std::thread([bytes] {
        Shelf<Tin>::stock(bytes);
        KEEP(0);
    }).join();
}

// A different stack for each number.
SITE void branch(size_t number)
{
    if (number <= 1) {
        KEEP(malloc(100));
    } else if (number % 2) {
        branch(number / 2);
        KEEP(1);
    } else {
        branch(number / 2);
        KEEP(2);
    }
}

SITE void keep_in_many_stacks(size_t bytes)
{
    for (size_t number = 0; number < bytes / mib; number++)
        branch(number + 4096);
}

SITE void fork_and_print_pid(size_t)
{
    if (fork() != 0)
        return;
    churn(mib);
    std::cout << getpid() << std::endl;
    for (;;)
        pause();
}
} // namespace shop

// A test renames this symbol.
SITE void keep_under_odd_name(size_t bytes) __asm__("odd_name");
void keep_under_odd_name(size_t bytes)
{
    KEEP(malloc(bytes));
}

int main()
{
    const std::map<std::string, void (*)(size_t)> commands = {
        {"small", shop::Shelf<shop::Tin>::stock},
        {"large", shop::keep_large},
        {"grown", shop::keep_grown},
        {"aligned", shop::keep_aligned},
        {"churn", shop::churn},
        {"thread", shop::keep_in_thread},
        {"stacks", shop::keep_in_many_stacks},
        {"odd", keep_under_odd_name},
        {"fork", shop::fork_and_print_pid},
    };
    std::string command;
    for (size_t number; std::cin >> command >> number;) {
        commands.at(command)(number * mib);
        std::cout << command + "\n" << std::flush;
    }
}
