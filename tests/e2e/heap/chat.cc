// The example of docs/heap-analysis.md: sessions subscribe to a bus, and never unsubscribe.
#include <cstdio>
#include <memory>
#include <string>
#include <vector>

namespace chat
{
struct Listener {
    virtual ~Listener() = default;
};

struct Session : Listener {
    std::string buffer = std::string(4000, ' ');
};

struct Bus {
    virtual ~Bus() = default;
    std::vector<std::shared_ptr<Listener>> listeners;
};
} // namespace chat

std::unique_ptr<chat::Bus> bus = std::make_unique<chat::Bus>();

static void serve_one_client()
{
    std::shared_ptr<chat::Session> session(new chat::Session);
    bus->listeners.push_back(session);
}

int main()
{
    for (int i = 0; i < 20000; i++)
        serve_one_client();
    puts("{}");
    fflush(stdout);
    getchar();
}
