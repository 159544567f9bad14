// A heap in which the truth about every object is known: each allocation is logged to the file
// "truth" with what it is for. Its memory has been used before, so stale pointers lie everywhere.
#include <fcntl.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <list>
#include <map>
#include <memory>
#include <random>
#include <string>
#include <unordered_map>
#include <vector>

#define NOINLINE __attribute__((noinline))

static const char *purpose = "other";
static int truth_fd = open("truth", O_WRONLY | O_CREAT | O_TRUNC, 0600);
static std::mt19937 random_bits(1); // NOLINT(cert-msc51-cpp)

NOINLINE void *operator new(size_t bytes)
{
    void *memory = malloc(bytes);
    char line[64];
    int length = snprintf(line, sizeof line, "%p %s\n", memory, purpose);
    if (!memory || write(truth_fd, line, static_cast<size_t>(length)) != length)
        abort();
    return memory;
}

NOINLINE void operator delete(void *memory) noexcept
{
    free(memory);
}

NOINLINE void operator delete(void *memory, size_t) noexcept
{
    free(memory);
}

static size_t between(size_t least, size_t most)
{
    return least + random_bits() % (most - least + 1);
}

namespace shop
{
struct Order {
    Order() // NOLINT(modernize-use-equals-default): it leaves `never_set` as it finds it
    {
    }
    virtual ~Order()
    {
        delete[] receipt;
    }
    std::string note;                     // +8
    std::vector<int> amounts;             // +40
    std::map<int, std::string> addresses; // +64
    std::list<long> history;              // +112
    std::unordered_map<int, int> stock;   // +136
    char *receipt = nullptr;              // +192
    void *never_set[3];
};

struct Basket {
    std::string owner = std::string(50, 'b');
};
} // namespace shop

struct Entry {
    Entry *next;
    char *key;
    long hits;
};

struct Table {
    Entry **buckets;
    size_t bucket_count;
};

std::vector<std::unique_ptr<shop::Order>> orders;
std::vector<std::shared_ptr<shop::Basket>> baskets;
Table *table;
void *volatile sink;

static char *new_text(size_t length)
{
    char *text = static_cast<char *>(memset(new char[length + 1], 't', length));
    text[length] = '\0';
    return text;
}

static std::unique_ptr<shop::Order> new_order()
{
    purpose = "order";
    std::unique_ptr<shop::Order> order(new shop::Order);
    purpose = "note";
    order->note.assign(between(0, 400), 'n');
    purpose = "amounts";
    order->amounts.resize(between(0, 60), 7);
    for (int i = 0, count = static_cast<int>(between(0, 6)); i < count; i++) {
        purpose = "addresses";
        std::string &address = order->addresses[i];
        purpose = "address";
        address.assign(between(0, 90), 'a');
        purpose = "history";
        order->history.push_back(i);
        purpose = "stock";
        order->stock[i] = i;
    }
    purpose = "receipt";
    order->receipt = between(0, 3) ? new_text(between(20, 300)) : nullptr;
    return order;
}

static void fill_table()
{
    const size_t count = 4096;
    purpose = "table";
    table = new Table{nullptr, count};
    purpose = "buckets";
    table->buckets = new Entry *[count]();
    for (int i = 0; i < 6000; i++) {
        Entry **bucket = &table->buckets[between(0, count - 1)];
        purpose = "entry";
        *bucket = new Entry{*bucket, nullptr, i};
        purpose = "key";
        (*bucket)->key = new_text(between(8, 100));
    }
}

extern "C" NOINLINE void lose_pictures()
{
    purpose = "picture";
    for (int i = 0; i < 2000; i++)
        sink = memset(operator new(1500), 1, 1500);
}

extern "C" NOINLINE void lose_sounds()
{
    purpose = "sound";
    for (int i = 0; i < 1000; i++)
        sink = memset(operator new(3000), 1, 3000);
}

int main()
{
    orders.resize(2000);
    for (int i = 0; i < 8000; i++)
        orders[between(0, orders.size() - 1)] = new_order();
    baskets.reserve(500);
    purpose = "basket";
    while (baskets.size() < 500)
        baskets.push_back(std::make_shared<shop::Basket>());
    fill_table();
    lose_pictures();
    lose_sounds();
    puts("{}");
    fflush(stdout);
    getchar();
}
