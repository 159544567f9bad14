// Each line of input serves more clients. That churns a large cache, and leaks their sessions.
#include <cstdio>
#include <map>
#include <memory>
#include <string>
#include <vector>

struct Session {
    virtual ~Session() = default;
    std::string inbox = std::string(300, ' ');
};

struct Bus {
    virtual ~Bus() = default;
    std::vector<std::shared_ptr<Session>> listeners;
};

std::unique_ptr<Bus> bus = std::make_unique<Bus>();
std::map<long, std::string> cache;

int main()
{
    for (long key = 0; key < 20000; key++)
        cache[key].assign(1000, 'c');
    do {
        for (int i = 0; i < 5000; i++) {
            cache[random() % 20000] = std::string(static_cast<size_t>(500 + random() % 1000), 'c');
            bus->listeners.emplace_back(new Session);
        }
        puts("{}");
        fflush(stdout);
    } while (getchar() != EOF);
}
